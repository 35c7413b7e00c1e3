/* A table's move to the other engine, one step at a time. */
#include <stdio.h>

#include "tests/unit/support/fixture.h"
#include "txn/snapshot.h"

enum {
    KEYS = 400,
};

struct trial {
    struct fixture fixture;
    struct table_move move;
    uint64_t table;
};

static const char *name_of(char name[24], int index)
{
    snprintf(name, 24, "%04d", index);
    return name;
}

/* Fills the table that is not in that engine. */
static void prepare(struct trial *trial, enum engine_kind kind, uint64_t hot_max)
{
    char name[24];
    fixture_init(&trial->fixture, 1);
    trial->fixture.options.spill_bytes = 128 * KIB;
    trial->fixture.options.hot_max_bytes = hot_max;
    fixture_start(&trial->fixture);
    trial->table = kind == ENGINE_HOT ? BULK_TABLE : HOT_TABLE;
    for (int i = 0; i < KEYS; i++)
        commit_number(&trial->fixture, trial->table, name_of(name, i), i);
    CHECK_OK(fixture_flush(&trial->fixture));
    trial->move = (struct table_move){trial->fixture.manager, trial->table, kind, .refusal = 0};
}

static int finish_move(struct trial *trial)
{
    int status;
    while ((status = move_step(&trial->move)) > 0)
        continue;
    return status;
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

static void check_whole(struct txn *txn, uint64_t table)
{
    char name[24];
    CHECK_EQUAL(count_keys(txn, table), KEYS);
    for (int i = 0; i < KEYS; i++)
        CHECK_EQUAL(get_number(txn, table, name_of(name, i)), i);
}

/* That engine has all of the table, and the other nothing. */
static void check_settled(struct trial *trial, enum engine_kind kind, int keys)
{
    struct manager *manager = trial->fixture.manager;
    struct snapshot snapshot = {manager, {manager->pipeline.visible}, .crossed = false};
    struct route route;
    CHECK_OK(snapshot_route(&snapshot, trial->table, &route));
    CHECK(route.kind == kind && !route.moving);
    for (int other = 0; other < ENGINE_COUNT; other++) {
        struct key_range range;
        int count = 0;
        CHECK_OK(snapshot_scan_engine(&snapshot, other, table_range(&range, trial->table), FORWARD,
                                      count_item, &count));
        CHECK_EQUAL(count, other == (int)kind ? keys : 0);
    }
    snapshot_free(&snapshot);
}

TEST(every_snapshot_has_the_whole_table)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct trial trial;
        struct txn *snapshots[KEYS];
        size_t count = 0;
        prepare(&trial, kind, 0);
        for (int status = 1; status > 0; count++) {
            snapshots[count] = begin(&trial.fixture, TXN_SNAPSHOT);
            status = (count ? move_step : move_start)(&trial.move);
            CHECK(status >= 0);
            CHECK_OK(fixture_flush(&trial.fixture));
            CHECK_OK(manager_collect(trial.fixture.manager));
        }
        CHECK(count > 10);
        check_settled(&trial, kind, KEYS);
        while (count-- > 0) {
            check_whole(snapshots[count], trial.table);
            txn_end(snapshots[count]);
        }
        fixture_free(&trial.fixture);
    }
}

TEST(the_copy_does_not_undo_writes_that_got_there_first)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct trial trial;
        struct key key;
        prepare(&trial, kind, 0);
        CHECK_EQUAL(move_start(&trial.move), 1);
        struct txn *txn = begin(&trial.fixture, TXN_SERIALIZABLE);
        put_number(txn, trial.table, "0300", 7);
        CHECK_OK(txn_delete(txn, text_key(&key, trial.table, "0301"), TXN_CHECKED));
        CHECK_OK(finish(txn));
        CHECK_OK(finish_move(&trial));
        CHECK_EQUAL(read_number(&trial.fixture, trial.table, "0300"), 7);
        check_settled(&trial, kind, KEYS - 1);
        fixture_free(&trial.fixture);
    }
}

/* The transaction begins before the move or in it, and commits in it or after it. */
static int commit_across(enum engine_kind kind, int timing, const char *rival)
{
    struct trial trial;
    test_note("to %s, timing %d, rival %s", engine_name(kind), timing, rival ? rival : "none");
    prepare(&trial, kind, 0);
    if (timing & 1)
        CHECK_EQUAL(move_start(&trial.move), 1);
    struct txn *txn = begin(&trial.fixture, TXN_SERIALIZABLE);
    CHECK_EQUAL(count_keys(txn, trial.table), KEYS);
    put_number(txn, trial.table, "0031", get_number(txn, trial.table, "0030") + 100);
    CHECK_EQUAL(move_start(&trial.move), 1);
    for (int step = 0; step < 5; step++)
        CHECK_EQUAL(move_step(&trial.move), 1);
    if (rival)
        commit_number(&trial.fixture, trial.table, rival, 256 + 32);
    if (timing & 2)
        CHECK_OK(finish_move(&trial));
    int verdict = finish(txn);
    CHECK_OK(finish_move(&trial));
    CHECK(verdict || read_number(&trial.fixture, trial.table, "0031") == 130);
    fixture_free(&trial.fixture);
    return verdict;
}

TEST(a_move_causes_no_conflict_and_hides_none)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        for (int timing = 0; timing < 4; timing++) {
            CHECK_OK(commit_across(kind, timing, NULL));
            CHECK_OK(commit_across(kind, timing, "0032"));
            CHECK_EQUAL(commit_across(kind, timing, "0030"), -EBUSY);
            CHECK_EQUAL(commit_across(kind, timing, "0031"), -EBUSY);
            CHECK_EQUAL(commit_across(kind, timing, "new"), -EBUSY);
        }
    }
}

TEST(it_resumes_after_a_crash)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct trial trial;
        prepare(&trial, kind, 0);
        CHECK_EQUAL(move_start(&trial.move), 1);
        CHECK_EQUAL(move_step(&trial.move), 1);
        CHECK_OK(store_checkpoint(trial.fixture.store, kind));
        CHECK_OK(store_save_catalog(trial.fixture.store));
        fixture_crash(&trial.fixture);
        CHECK_OK(move_resume_all(trial.fixture.manager, (struct interruption){0}));
        check_settled(&trial, kind, KEYS);
        fixture_free(&trial.fixture);
    }
}

static void fill_hot_engine(struct trial *trial)
{
    int error = 0;
    for (int i = 0; !error; i++) {
        char name[24];
        struct txn *txn = begin(&trial->fixture, TXN_SNAPSHOT);
        put_number(txn, HOT_TABLE, name_of(name, KEYS + i), i);
        error = finish(txn);
    }
    CHECK_EQUAL(error, -ENOSPC);
}

TEST(one_that_cannot_fit_is_refused_or_turns_back)
{
    for (int has_begun = 0; has_begun <= 1; has_begun++) {
        struct trial trial;
        prepare(&trial, ENGINE_HOT, 512 * KIB);
        if (has_begun)
            CHECK_EQUAL(move_start(&trial.move), 1);
        fill_hot_engine(&trial);
        uint64_t commits = trial.fixture.manager->pipeline.visible;
        CHECK_EQUAL(has_begun ? finish_move(&trial) : move_start(&trial.move), -ENOSPC);
        CHECK_EQUAL(trial.fixture.manager->pipeline.visible > commits, has_begun);
        check_settled(&trial, ENGINE_BULK, KEYS);
        fixture_free(&trial.fixture);
    }
}

TEST(a_table_that_leaves_a_full_hot_engine_takes_writes)
{
    struct trial trial;
    struct key key;
    uint8_t bytes[1000];
    prepare(&trial, ENGINE_BULK, 512 * KIB);
    struct txn *keeper = begin(&trial.fixture, TXN_SNAPSHOT);
    fill_hot_engine(&trial);
    CHECK_EQUAL(move_start(&trial.move), 1);
    struct txn *txn = begin(&trial.fixture, TXN_SNAPSHOT);
    CHECK_OK(txn_put(txn, text_key(&key, trial.table, "0399"), fill_bytes(bytes, sizeof bytes, 1),
                     TXN_CHECKED));
    CHECK_OK(finish(txn));
    txn_end(keeper);
    fixture_free(&trial.fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_snapshot_has_the_whole_table),
        cmocka_unit_test(the_copy_does_not_undo_writes_that_got_there_first),
        cmocka_unit_test(a_move_causes_no_conflict_and_hides_none),
        cmocka_unit_test(it_resumes_after_a_crash),
        cmocka_unit_test(one_that_cannot_fit_is_refused_or_turns_back),
        cmocka_unit_test(a_table_that_leaves_a_full_hot_engine_takes_writes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
