/* Schedules that force the anomalies of cross-engine transactions. */
#include "tests/unit/support/fixture.h"

static struct fixture *start(struct fixture *fixture)
{
    fixture_init(fixture, 1);
    fixture_start(fixture);
    commit_number(fixture, HOT_TABLE, "x", 0);
    commit_number(fixture, BULK_TABLE, "x", 0);
    CHECK_OK(fixture_flush(fixture));
    return fixture;
}

static void commit_both(struct fixture *fixture, int64_t number)
{
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    put_number(txn, HOT_TABLE, "x", number);
    put_number(txn, BULK_TABLE, "x", number);
    CHECK_OK(finish(txn));
}

static void check_both(struct txn *txn, int64_t number)
{
    CHECK_EQUAL(get_number(txn, HOT_TABLE, "x"), number);
    CHECK_EQUAL(get_number(txn, BULK_TABLE, "x"), number);
}

static int count_item(void *context, UNUSED struct slice key, UNUSED struct slice value)
{
    ++*(int *)context;
    return 0;
}

static int count_keys(struct txn *txn, uint64_t table)
{
    struct key_range range;
    int count = 0;
    CHECK_OK(txn_scan(txn, table_range(&range, table), FORWARD, TXN_TRACKED, count_item, &count));
    return count;
}

/* The older transaction crosses over last, and must still get the older bulk snapshot. */
TEST(snapshots_are_not_skewed)
{
    struct fixture fixture;
    struct txn *older = begin(start(&fixture), TXN_SNAPSHOT);
    commit_both(&fixture, 1);
    struct txn *younger = begin(&fixture, TXN_SNAPSHOT);
    commit_both(&fixture, 2);
    check_both(younger, 1);
    check_both(older, 0);
    txn_end(older);
    txn_end(younger);
    fixture_free(&fixture);
}

TEST(a_commit_between_two_reads_shows_in_neither_engine)
{
    struct fixture fixture;
    start(&fixture);
    for (int64_t round = 0; round < 2; round++) {
        struct txn *reader = begin(&fixture, TXN_SNAPSHOT);
        CHECK_EQUAL(get_number(reader, round ? HOT_TABLE : BULK_TABLE, "x"), round);
        commit_both(&fixture, round + 1);
        check_both(reader, round);
        txn_end(reader);
    }
    fixture_free(&fixture);
}

/* Stands in for the hot engine's post-commit, which follows the bulk engine's. */
static struct {
    struct fixture *fixture;
    const struct engine_ops *real;
    int calls;
} halfway;

static int look_then_post_commit(struct engine *engine)
{
    struct txn *reader = begin(halfway.fixture, TXN_SNAPSHOT);
    check_both(reader, 0);
    int error = halfway.real->post_commit(engine);
    check_both(reader, 0);
    txn_end(reader);
    halfway.calls++;
    return error;
}

TEST(a_commit_that_is_installed_in_one_engine_is_not_partly_visible)
{
    struct fixture fixture;
    struct engine *hot = start(&fixture)->manager->engines[ENGINE_HOT];
    struct engine_ops paused = *hot->ops;
    paused.post_commit = look_then_post_commit;
    halfway.fixture = &fixture;
    halfway.real = hot->ops;
    hot->ops = &paused;
    commit_both(&fixture, 1);
    hot->ops = halfway.real;
    halfway.fixture = NULL;
    CHECK_EQUAL(halfway.calls, 1);
    CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "x"), 1);
    fixture_free(&fixture);
}

TEST(a_bulk_only_commit_is_seen_by_the_next_transaction)
{
    struct fixture fixture;
    struct txn *earlier = begin(start(&fixture), TXN_SNAPSHOT);
    check_both(earlier, 0);
    commit_number(&fixture, BULK_TABLE, "x", 1);
    CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "x"), 1);
    check_both(earlier, 0);
    txn_end(earlier);
    fixture_free(&fixture);
}

TEST(collection_spares_what_a_transaction_would_see_if_it_crossed_over)
{
    struct fixture fixture;
    struct txn *idle = begin(start(&fixture), TXN_SNAPSHOT);
    for (int64_t number = 1; number <= 3 * CSR_INDEX_ENTRIES; number++)
        commit_both(&fixture, number);
    CHECK_OK(fixture_flush(&fixture));
    CHECK_OK(manager_collect(fixture.manager));
    check_both(idle, 0);
    txn_end(idle);
    fixture_free(&fixture);
}

TEST(an_interactive_reader_sees_nothing_that_a_crash_could_take_back)
{
    struct fixture fixture;
    commit_both(start(&fixture), 1);
    for (int64_t durable = 0; durable < 2; durable++) {
        struct txn *reader;
        CHECK_OK(txn_begin(fixture.manager, TXN_AT_DURABLE, TXN_SNAPSHOT, &reader));
        check_both(reader, durable);
        txn_end(reader);
        CHECK_OK(fixture_flush(&fixture));
    }
    fixture_free(&fixture);
}

TEST(hot_transactions_never_ask_the_registry)
{
    struct fixture fixture;
    uint64_t lookups = fixture_counter(start(&fixture), "csr.lookups");
    uint64_t entries = fixture_counter(&fixture, "csr.entries");
    commit_number(&fixture, HOT_TABLE, "x", read_number(&fixture, HOT_TABLE, "x") + 1);
    CHECK_EQUAL(fixture_counter(&fixture, "csr.lookups"), lookups);
    CHECK_EQUAL(fixture_counter(&fixture, "csr.entries"), entries);
    CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "x"), 0);
    CHECK_EQUAL(fixture_counter(&fixture, "csr.lookups"), lookups + 1);
    fixture_free(&fixture);
}

enum read_kind {
    READS_RECORD,
    READS_MISSING_NAME,
    READS_LISTING,
};

/* Each reads in one engine what the other writes there. Returns the verdict of the second. */
static int skew(enum txn_level level, enum read_kind kind, uint64_t first_writes)
{
    struct fixture fixture;
    struct txn *txns[] = {begin(start(&fixture), level), begin(&fixture, level)};
    uint64_t tables[] = {first_writes, HOT_TABLE + BULK_TABLE - first_writes};
    const char *name = kind == READS_RECORD ? "x" : "new";
    for (int i = 0; i < 2; i++) {
        if (kind == READS_LISTING)
            CHECK_EQUAL(count_keys(txns[i], tables[!i]), 1);
        else
            CHECK_EQUAL(get_number(txns[i], tables[!i], name), kind == READS_RECORD ? 0 : -1);
        put_number(txns[i], tables[i], name, 1);
    }
    CHECK_OK(finish(txns[0]));
    int verdict = finish(txns[1]);
    CHECK_EQUAL(read_number(&fixture, tables[1], name) == 1, verdict == 0);
    fixture_free(&fixture);
    return verdict;
}

TEST(cross_engine_write_skew_conflicts_under_serializable)
{
    for (int kind = READS_RECORD; kind <= READS_LISTING; kind++) {
        CHECK_EQUAL(skew(TXN_SERIALIZABLE, kind, HOT_TABLE), -EBUSY);
        CHECK_EQUAL(skew(TXN_SERIALIZABLE, kind, BULK_TABLE), -EBUSY);
    }
}

TEST(cross_engine_write_skew_commits_under_snapshot)
{
    for (int kind = READS_RECORD; kind <= READS_LISTING; kind++) {
        CHECK_OK(skew(TXN_SNAPSHOT, kind, HOT_TABLE));
        CHECK_OK(skew(TXN_SNAPSHOT, kind, BULK_TABLE));
    }
}

TEST(a_conflict_in_one_engine_leaves_nothing_in_the_other)
{
    for (uint64_t contested = HOT_TABLE; contested <= BULK_TABLE; contested++) {
        struct fixture fixture;
        struct txn *loser = begin(start(&fixture), TXN_SNAPSHOT);
        put_number(loser, HOT_TABLE, "x", 7);
        put_number(loser, BULK_TABLE, "x", 7);
        commit_number(&fixture, contested, "x", 1);
        CHECK_EQUAL(finish(loser), -EBUSY);
        CHECK_EQUAL(read_number(&fixture, contested, "x"), 1);
        CHECK_EQUAL(read_number(&fixture, HOT_TABLE + BULK_TABLE - contested, "x"), 0);
        fixture_free(&fixture);
    }
}

TEST(a_deletion_still_conflicts_after_collection)
{
    for (uint64_t table = HOT_TABLE; table <= BULK_TABLE; table++) {
        struct fixture fixture;
        struct key key;
        struct txn *loser = begin(start(&fixture), TXN_SNAPSHOT);
        commit_number(&fixture, table, "brief", 1);
        struct txn *remover = begin(&fixture, TXN_SNAPSHOT);
        CHECK_OK(txn_delete(remover, text_key(&key, table, "brief"), TXN_CHECKED));
        CHECK_OK(finish(remover));
        CHECK_OK(fixture_flush(&fixture));
        CHECK_OK(manager_collect(fixture.manager));
        put_number(loser, table, "brief", 2);
        CHECK_EQUAL(finish(loser), -EBUSY);
        fixture_free(&fixture);
    }
}

/* The reader sees the deposit but not the withdrawal, which therefore cannot come before both. */
TEST(the_read_only_anomaly_is_refused)
{
    struct fixture fixture;
    struct txn *withdrawal = begin(start(&fixture), TXN_SERIALIZABLE);
    check_both(withdrawal, 0);
    commit_number(&fixture, BULK_TABLE, "x", 20);
    struct txn *reader = begin(&fixture, TXN_SERIALIZABLE);
    CHECK_EQUAL(get_number(reader, HOT_TABLE, "x"), 0);
    CHECK_EQUAL(get_number(reader, BULK_TABLE, "x"), 20);
    CHECK_OK(finish(reader));
    put_number(withdrawal, HOT_TABLE, "x", 11);
    CHECK_EQUAL(finish(withdrawal), -EBUSY);
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(snapshots_are_not_skewed),
        cmocka_unit_test(a_commit_between_two_reads_shows_in_neither_engine),
        cmocka_unit_test(a_commit_that_is_installed_in_one_engine_is_not_partly_visible),
        cmocka_unit_test(a_bulk_only_commit_is_seen_by_the_next_transaction),
        cmocka_unit_test(collection_spares_what_a_transaction_would_see_if_it_crossed_over),
        cmocka_unit_test(an_interactive_reader_sees_nothing_that_a_crash_could_take_back),
        cmocka_unit_test(hot_transactions_never_ask_the_registry),
        cmocka_unit_test(cross_engine_write_skew_conflicts_under_serializable),
        cmocka_unit_test(cross_engine_write_skew_commits_under_snapshot),
        cmocka_unit_test(a_conflict_in_one_engine_leaves_nothing_in_the_other),
        cmocka_unit_test(a_deletion_still_conflicts_after_collection),
        cmocka_unit_test(the_read_only_anomaly_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
