#!/usr/bin/env bash
# Usage: transfers.sh WAY PLACE FIRST MICROSECONDS
# Makes durable transfers, numbered from FIRST, for that long. Prints how many, and the microseconds
# that they took. PLACE is the mount point or SQLite's file.
set -eu
way=$1 place=$2 first=$3 duration=$4

by_view() {
    local view payer payee
    read -r view < "$place/.begin"
    read -r payer < "$view/accounts/$from"
    read -r payee < "$view/accounts/$to"
    ((payer >= amount))
    echo $((payer - amount)) > "$view/accounts/$from"
    echo $((payee + amount)) > "$view/accounts/$to"
    echo "$from $to $amount" > "$view/ledger/$number"
    echo commit > "$view/.ctl"
}

by_batch() {
    echo "begin
add accounts/$from -$amount
min accounts/$from 0
add accounts/$to $amount
put ledger/$number $from $to $amount
commit" > "$place/.batch"
}

by_call() {
    echo "call transfer $from $to $amount $number" > "$place/.batch"
}

write_sql() {
    sql="BEGIN IMMEDIATE;
UPDATE accounts SET balance = balance - $amount WHERE id = $from;
UPDATE accounts SET balance = balance + $amount WHERE id = $to;
INSERT INTO ledger VALUES ($number, '$from $to $amount');
COMMIT;"
}

by_wal() {
    write_sql
    sqlite3 -init /dev/null "$place" "PRAGMA synchronous = FULL; $sql"
}

by_journal() {
    write_sql
    sqlite3 -init /dev/null "$place" \
        "PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL; $sql" > /dev/null
}

by_coprocess() {
    write_sql
    echo "$sql SELECT 'done';" >&"${COPROC[1]}"
    read -r -u "${COPROC[0]}"
}

if [[ $way == coprocess ]]; then
    coproc sqlite3 -init /dev/null -bail "$place"
    echo "PRAGMA synchronous = FULL; SELECT count(*) FROM accounts;" >&"${COPROC[1]}"
    read -r -u "${COPROC[0]}"
fi

start=${EPOCHREALTIME/[.,]/}
for ((number = first, elapsed = 0; elapsed < duration; number++)); do
    from=$((number % 100)) to=$(((7 * number + 1) % 100)) amount=$((number % 9 + 1))
    "by_$way"
    elapsed=$((${EPOCHREALTIME/[.,]/} - start))
done
echo $((number - first)) "$elapsed"

if [[ $way == coprocess ]]; then
    child=$COPROC_PID
    echo .quit >&"${COPROC[1]}"
    wait "$child"
fi
