/* Commits that are acknowledged before they are durable. */
#include <unistd.h>

#include "tests/unit/support/fixture.h"

#define LONG_DELAY (3600 * SECOND)

static void start(struct fixture *fixture, uint64_t delay, bool manual)
{
    fixture_init(fixture, test_seed(0));
    fixture->options.sync_delay = delay;
    fixture->options.manual = manual;
    fixture_start(fixture);
}

static void commit_both(struct fixture *fixture, int64_t number)
{
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    put_number(txn, HOT_TABLE, "n", number);
    put_number(txn, BULK_TABLE, "n", number);
    CHECK_OK(finish(txn));
}

static int64_t read_acknowledged(struct fixture *fixture)
{
    struct txn *txn;
    CHECK_OK(txn_begin(fixture->manager, TXN_AT_DURABLE, TXN_SNAPSHOT, &txn));
    int64_t number = get_number(txn, HOT_TABLE, "n");
    CHECK_EQUAL(get_number(txn, BULK_TABLE, "n"), number);
    txn_end(txn);
    return number;
}

TEST(a_commit_shows_before_its_sync_and_a_crash_takes_it_whole)
{
    struct fixture fixture;
    start(&fixture, LONG_DELAY, true);
    commit_both(&fixture, 1);
    CHECK_OK(fixture_flush(&fixture));
    commit_both(&fixture, 2);
    CHECK_OK(manager_collect(fixture.manager));
    CHECK_EQUAL(read_acknowledged(&fixture), 2);
    fixture_crash(&fixture);
    CHECK_EQUAL(read_acknowledged(&fixture), 1);
    fixture_free(&fixture);
}

TEST(no_commit_is_acknowledged_while_an_older_one_is_overdue)
{
    struct fixture fixture;
    start(&fixture, MILLISECOND, true);
    commit_both(&fixture, 1);
    usleep(2000);
    commit_both(&fixture, 2);
    CHECK(read_acknowledged(&fixture) < 2);
    CHECK_OK(fixture_flush(&fixture));
    CHECK_EQUAL(read_acknowledged(&fixture), 2);
    fixture_free(&fixture);
}

TEST(the_catalog_is_not_saved_ahead_of_the_logs)
{
    struct fixture fixture;
    start(&fixture, LONG_DELAY, true);
    commit_both(&fixture, 1);
    CHECK_OK(store_save_catalog(fixture.store));
    fixture_crash(&fixture);
    CHECK_EQUAL(read_acknowledged(&fixture), 1);
    fixture_free(&fixture);
}

TEST(the_committer_writes_by_itself_and_at_once_for_whoever_waits)
{
    for (int waits = 0; waits <= 1; waits++) {
        struct fixture fixture;
        start(&fixture, waits ? LONG_DELAY : 4 * MILLISECOND, false);
        for (int64_t number = 1; number <= 200; number++)
            commit_both(&fixture, number);
        if (waits)
            CHECK_OK(fixture_flush(&fixture));
        while (fixture.manager->pipeline.durable < fixture.manager->pipeline.visible)
            usleep(1000);
        fixture_crash(&fixture);
        CHECK_EQUAL(read_acknowledged(&fixture), 200);
        fixture_free(&fixture);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_shows_before_its_sync_and_a_crash_takes_it_whole),
        cmocka_unit_test(no_commit_is_acknowledged_while_an_older_one_is_overdue),
        cmocka_unit_test(the_catalog_is_not_saved_ahead_of_the_logs),
        cmocka_unit_test(the_committer_writes_by_itself_and_at_once_for_whoever_waits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
