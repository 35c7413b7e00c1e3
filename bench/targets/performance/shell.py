"""Transfers from bash: through the mount, and with the sqlite3 command."""
from collections.abc import Iterator
from pathlib import Path

from ..figure import Figure, expect
from ..lab import Lab
from ..store import Store
from .results import OURS, Result, Series, best_of
from .section import Row, ratio

SCRIPT = Path(__file__).with_name("transfers.sh")
PROCEDURE = Path(__file__).with_name("transfer.lua")
ACCOUNTS = 100
OPENING = 1_000_000

# The script's name for each, and the page's.
OUR_WAYS = {"view": "views", "batch": ".batch, six lines", "call": ".batch, one call"}
SQLITE_WAYS = {"wal": "a process each, WAL", "journal": "a process each, journal",
               "coprocess": "one coprocess, WAL"}


def balances_after(count: int) -> list[int]:
    balances = [OPENING] * ACCOUNTS
    for number in range(count):
        balances[number % ACCOUNTS] -= number % 9 + 1
        balances[(7 * number + 1) % ACCOUNTS] += number % 9 + 1
    return balances


def open_bank(store: Store) -> None:
    store.make_table("accounts", "hot")
    store.make_table("ledger", "bulk")
    (store.point / ".procs" / "transfer").write_bytes(PROCEDURE.read_bytes())
    (store.point / ".batch").write_text(
        "".join(["begin\n", *(f"put accounts/{key} {OPENING}\n" for key in range(ACCOUNTS)),
                 "commit\n"]))


def audit_bank(store: Store, count: int) -> None:
    store.kill()
    store.mount()
    balances = [(store.point / "accounts" / str(key)).read_text() for key in range(ACCOUNTS)]
    expect(balances == [f"{balance}\n" for balance in balances_after(count)]
           and sum(1 for _ in (store.point / "ledger").iterdir()) == count,
           f"the store does not hold its {count} transfers")


def query(lab: Lab, file: Path, sql: str) -> list[bytes]:
    return lab.run("sqlite3", "-init", "/dev/null", file, sql).split()


def open_database(lab: Lab, file: Path, journal: str) -> None:
    rows = ", ".join(f"({key}, {OPENING})" for key in range(ACCOUNTS))
    query(lab, file, f"PRAGMA journal_mode = {journal}; BEGIN;"
                     "CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance CHECK (balance >= 0));"
                     "CREATE TABLE ledger (id INTEGER PRIMARY KEY, entry);"
                     f"INSERT INTO accounts VALUES {rows}; COMMIT")


def audit_database(lab: Lab, file: Path, count: int) -> None:
    found = query(lab, file, "SELECT balance FROM accounts ORDER BY id;"
                             "SELECT count(*) FROM ledger")
    expect(list(map(int, found)) == [*balances_after(count), count],
           f"SQLite does not hold its {count} transfers")


def measure(lab: Lab, result: Result) -> None:
    lab.require("sqlite3", "sqlite3")
    with Store(lab) as first, Store(lab) as second, Store(lab) as third:
        stores = dict(zip(OUR_WAYS, (first, second, third)))
        files = {way: first.home / f"{way}.db" for way in SQLITE_WAYS}
        for store in stores.values():
            open_bank(store)
        for way, file in files.items():
            open_database(lab, file, "PERSIST" if way == "journal" else "WAL")
        places = files | {way: store.point for way, store in stores.items()}
        counts = dict.fromkeys(places, 0)
        rates: dict[str, list[float]] = {way: [] for way in places}
        for _ in range(lab.count(5, 2)):
            for way, place in places.items():
                made, microseconds = map(int, lab.run(
                    "bash", SCRIPT, way, place, str(counts[way]),
                    f"{lab.seconds(0.4, 0.01) * 1e6:.0f}").split())
                counts[way] += made
                rates[way].append(made / microseconds * 1e6)
        for way, store in stores.items():
            audit_bank(store, counts[way])
        for way, file in files.items():
            audit_database(lab, file, counts[way])
    for way, rounds in rates.items():
        result.series.append(Series.of({"system": OURS if way in OUR_WAYS else "sqlite",
                                        "mode": (OUR_WAYS | SQLITE_WAYS)[way]}, rounds, {}))


def judge(result: Result) -> Iterator[Figure]:
    command = best_of([result.best(mode=SQLITE_WAYS[way]) for way in ("wal", "journal")], "sqlite3")
    for way, words, times in (("view", "views", 5), ("batch", "`.batch` in six lines", 20),
                              ("call", "`.batch` in one `call`", 20)):
        yield ratio(f"Transfers from bash through {words}, against `sqlite3`",
                    result.best(mode=OUR_WAYS[way]), command, times)


ROW = Row(
    "shell", "Transfers from bash", """
    One bash loop, `bench/targets/performance/transfers.sh`, debits an account that must not go
    below 0, credits another, and adds a line to a ledger. The accounts are hot and the ledger
    is bulk. `.batch` is opened for each transfer. Bash writes each line by itself, so six lines
    are six requests, and a `call` of a stored procedure is one. SQLite has `synchronous=FULL`.
    The target is against a `sqlite3` process for each transfer, with the faster kind of
    journal; one process kept open on a pipe is shown too. Each way gets five rounds of 0.4 s.
    Afterwards every balance is checked, in tandemfs after a kill.""",
    measure, judge, is_plotted=True)
