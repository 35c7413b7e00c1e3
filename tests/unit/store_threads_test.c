/* Writers, readers, the collector, the checkpointer and a mover side by side, on the smallest pool.
 */
#include <sched.h>
#include <stdio.h>

#include "tests/unit/support/fixture.h"

enum {
    ACCOUNTS = 150, /* in each table */
    OPENING_BALANCE = 100,
    WRITERS = 3,
    ROUNDS_MAX = 20,
};

struct bank {
    struct fixture fixture;
    int transactions;  /* by each writer */
    int transfers_max; /* in one of them */
    bool moves;
    _Atomic int writers_left;
    _Atomic uint64_t seeds;
    _Atomic uint64_t acknowledged; /* an anchor */
};

static struct slice account_key(struct key *key, uint64_t account)
{
    char name[24];
    snprintf(name, sizeof name, "%03" PRIu64, account / 2);
    return text_key(key, account % 2 ? BULK_TABLE : HOT_TABLE, name);
}

/* An account at its opening balance has no key, so keys and pages come and go. */
static void set_balance(struct txn *txn, uint64_t account, int64_t balance)
{
    struct key key;
    uint8_t bytes[4000];
    struct slice value = fill_bytes(bytes, 8 + (uint64_t)balance * 997 % 3900, (uint64_t)balance);
    put_u64(bytes, (uint64_t)balance);
    account_key(&key, account);
    INVARIANT(!(balance == OPENING_BALANCE ? txn_delete(txn, key_slice(&key), TXN_CHECKED)
                                           : txn_put(txn, key_slice(&key), value, TXN_CHECKED)));
}

static int64_t balance_in(struct slice value)
{
    uint8_t bytes[ENGINE_ITEM_MAX];
    uint64_t balance = get_u64(value.data);
    INVARIANT(
        slice_equal(slice_skip(value, 8), slice_skip(fill_bytes(bytes, value.size, balance), 8)));
    return (int64_t)balance;
}

static int64_t get_balance(struct txn *txn, uint64_t account)
{
    struct key key;
    struct engine_value value;
    int error = txn_get(txn, account_key(&key, account), TXN_TRACKED, &value);
    INVARIANT(!error || error == -ENOENT);
    return error ? OPENING_BALANCE : balance_in(engine_value_slice(&value));
}

static void transfer(struct txn *txn, uint64_t *random)
{
    uint64_t from = random_below(random, 2 * ACCOUNTS), to = random_below(random, 2 * ACCOUNTS);
    int64_t surplus = get_balance(txn, from) - OPENING_BALANCE;
    int64_t amount = surplus && one_in(random, 3) ? surplus : 1;
    set_balance(txn, from, OPENING_BALANCE + surplus - amount);
    set_balance(txn, to, get_balance(txn, to) + amount);
}

/* Returns what txn_commit() does. */
static int transact(struct bank *bank, uint64_t *random)
{
    struct txn *txn;
    enum txn_start start = random_below(random, 3);
    INVARIANT(!txn_begin(bank->fixture.manager, start, random_below(random, 2), &txn));
    for (uint64_t left = 1 + random_below(random, bank->transfers_max); left > 0; left--)
        transfer(txn, random);
    int error = txn_commit(txn, NULL, NULL);
    hot_time anchor = txn_anchor(txn);
    txn_end(txn);
    if (!error && one_in(random, 4)) {
        error = pipeline_wait(&bank->fixture.manager->pipeline, anchor);
        if (!error)
            bank->acknowledged = anchor.tick;
    }
    return error;
}

static void *write_transfers(void *argument)
{
    struct bank *bank = argument;
    uint64_t random = bank->seeds++;
    for (int done = 0; done < bank->transactions; done++) {
        int error = transact(bank, &random);
        INVARIANT(!error || error == -EBUSY);
    }
    bank->writers_left--;
    return NULL;
}

static int add_surplus(void *context, UNUSED struct slice key, struct slice value)
{
    *(int64_t *)context += balance_in(value) - OPENING_BALANCE;
    return 0;
}

/* Sums one snapshot by scanning, and again by reading each account. */
static void audit(struct bank *bank, uint64_t *random)
{
    struct txn *txn;
    uint64_t acknowledged = bank->acknowledged;
    INVARIANT(!txn_begin(bank->fixture.manager, random_below(random, 2), TXN_SNAPSHOT, &txn));
    INVARIANT(txn_anchor(txn).tick >= acknowledged);
    int64_t surplus = 0;
    for (uint64_t table = HOT_TABLE; table <= BULK_TABLE; table++) {
        struct key_range range;
        INVARIANT(!txn_scan(txn, table_range(&range, table), random_below(random, 2), TXN_UNTRACKED,
                            add_surplus, &surplus));
        sched_yield();
    }
    INVARIANT(surplus == 0);
    for (uint64_t account = 0; account < 2 * ACCOUNTS; account++)
        surplus += get_balance(txn, account) - OPENING_BALANCE;
    INVARIANT(surplus == 0);
    txn_end(txn);
}

static void *keep_auditing(void *argument)
{
    struct bank *bank = argument;
    uint64_t random = bank->seeds++;
    do
        audit(bank, &random);
    while (bank->writers_left);
    return NULL;
}

static void *keep_collecting(void *argument)
{
    struct bank *bank = argument;
    while (bank->writers_left) {
        INVARIANT(!manager_collect(bank->fixture.manager));
        sched_yield();
    }
    return NULL;
}

static void ignore_counter(UNUSED void *context, UNUSED const char *name, UNUSED uint64_t value)
{
}

static void *keep_checkpointing(void *argument)
{
    struct bank *bank = argument;
    for (int turn = 0; turn < ENGINE_COUNT || bank->writers_left; turn++) {
        INVARIANT(!store_checkpoint(bank->fixture.store, turn % ENGINE_COUNT));
        store_count(bank->fixture.store, ignore_counter, NULL);
        sched_yield();
    }
    return NULL;
}

static void *keep_moving(void *argument)
{
    struct bank *bank = argument;
    uint64_t random = bank->seeds++;
    while (bank->moves && bank->writers_left) {
        INVARIANT(!fixture_move(&bank->fixture, HOT_TABLE + random_below(&random, 2),
                                random_below(&random, ENGINE_COUNT)));
        sched_yield();
    }
    return NULL;
}

static void run_threads(struct bank *bank)
{
    void *(*const bodies[])(void *) = {keep_auditing, keep_auditing, keep_collecting,
                                       keep_checkpointing, keep_moving};
    pthread_t threads[COUNT_OF(bodies) + WRITERS];
    bank->writers_left = WRITERS;
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(pthread_create(&threads[i], NULL,
                                i < COUNT_OF(bodies) ? bodies[i] : write_transfers, bank));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(pthread_join(threads[i], NULL));
}

/* The load must cause `counter` and a commit across engines. The scheduler has a say in that: both
 * tables may stay in one engine for a whole round. */
static void run_until_counted(struct bank *bank, const char *counter)
{
    int rounds = 0;
    do {
        CHECK(rounds++ < ROUNDS_MAX);
        run_threads(bank);
    } while (!fixture_counter(&bank->fixture, counter) ||
             !fixture_counter(&bank->fixture, "commits.cross"));
}

static void run_bank(const struct bank *plan, uint64_t spill_bytes, const char *counter)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 2); run++) {
        uint64_t random = test_seed(run);
        struct bank bank = *plan;
        bank.seeds = random_next(&random);
        fixture_init(&bank.fixture, random);
        bank.fixture.options.spill_bytes = spill_bytes;
        bank.fixture.options.manual = false;
        fixture_start(&bank.fixture);
        for (int life = 0; life < 2; life++) {
            run_until_counted(&bank, counter);
            fixture_crash(&bank.fixture);
            audit(&bank, &random);
        }
        fixture_close(&bank.fixture);
        fixture_free(&bank.fixture);
    }
}

TEST(every_snapshot_balances_under_load_and_after_a_crash)
{
    run_bank(&(struct bank){.transactions = 1200, .transfers_max = 1}, 0, "pool.evictions");
}

TEST(so_it_does_with_instant_commits)
{
    run_bank(&(struct bank){.transactions = 150, .transfers_max = 8}, 16 * KIB,
             "bulk.instant_commits");
}

TEST(and_while_the_tables_move)
{
    run_bank(&(struct bank){.transactions = 150, .transfers_max = 8, .moves = true}, 32 * KIB,
             "commits.cross");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_snapshot_balances_under_load_and_after_a_crash),
        cmocka_unit_test(so_it_does_with_instant_commits),
        cmocka_unit_test(and_while_the_tables_move),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
