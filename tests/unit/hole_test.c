/* Forces each kind of hole, and the other traps of recovery. */
#include <stdio.h>

#include "engines/log/log_format.h"
#include "tests/unit/support/fixture.h"

static const char *const log_folders[] = {"hot/log", "bulk/log"};
static const uint64_t tables[] = {HOT_TABLE, BULK_TABLE};

static void commit_both(struct fixture *fixture, const char *name, int64_t number)
{
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    put_number(txn, HOT_TABLE, name, number);
    put_number(txn, BULK_TABLE, name, number);
    CHECK_OK(finish(txn));
}

static void check_both(struct fixture *fixture, const char *name, int64_t number)
{
    CHECK_EQUAL(read_number(fixture, HOT_TABLE, name), number);
    CHECK_EQUAL(read_number(fixture, BULK_TABLE, name), number);
}

/* With `x` durably 1 in both engines. */
static struct fixture *start(struct fixture *fixture, uint64_t seed)
{
    fixture_init(fixture, seed);
    fixture_start(fixture);
    commit_both(fixture, "x", 1);
    CHECK_OK(fixture_flush(fixture));
    return fixture;
}

/* Cuts the power while both logs are written. All of one write arrives, and none of the other. */
static void lose_write_of(struct fixture *fixture, enum engine_kind lost)
{
    fixture->sim->stop_at_change = fixture->sim->changes + 1;
    CHECK_EQUAL(fixture_flush(fixture), -EIO);
    fixture_kill(fixture);
    sim_lose_only(fixture->sim, log_folders[lost]);
}

static void recover_dropping(struct fixture *fixture, uint64_t dropped)
{
    CHECK_OK(fixture_open(fixture));
    CHECK_EQUAL(fixture_counter(fixture, "recovery.dropped"), dropped);
}

TEST(a_commit_with_one_part_missing_goes_whole)
{
    for (int lost = 0; lost < ENGINE_COUNT; lost++) {
        struct fixture fixture;
        commit_both(start(&fixture, 1), "x", 2);
        lose_write_of(&fixture, lost);
        recover_dropping(&fixture, 1);
        check_both(&fixture, "x", 1);
        fixture_free(&fixture);
    }
}

TEST(commits_before_the_hole_stay)
{
    for (int lost = 0; lost < ENGINE_COUNT; lost++) {
        struct fixture fixture;
        commit_number(start(&fixture, 1), tables[!lost], "early", 5);
        commit_both(&fixture, "x", 2);
        lose_write_of(&fixture, lost);
        recover_dropping(&fixture, 1);
        CHECK_EQUAL(read_number(&fixture, tables[!lost], "early"), 5);
        check_both(&fixture, "x", 1);
        fixture_free(&fixture);
    }
}

TEST(a_commit_that_read_a_lost_one_from_the_other_engine_goes_too)
{
    for (int lost = 0; lost < ENGINE_COUNT; lost++) {
        struct fixture fixture;
        commit_number(start(&fixture, 1), tables[lost], "x", 2);
        commit_number(&fixture, tables[!lost], "copy", read_number(&fixture, tables[lost], "x"));
        lose_write_of(&fixture, lost);
        recover_dropping(&fixture, 1);
        check_both(&fixture, "x", 1);
        check_both(&fixture, "copy", -1);
        fixture_free(&fixture);
    }
}

static struct buffer *first_segment(struct fixture *fixture, enum engine_kind kind)
{
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, "%s/%016x", log_folders[kind], 0);
    return sim_bytes(fixture->sim, path);
}

/* The bytes of the block where the log's next write will start. */
static uint8_t *next_block(struct fixture *fixture, enum engine_kind kind)
{
    uint64_t block = pipeline_log_start(&fixture->manager->pipeline, kind).block;
    return first_segment(fixture, kind)->data + (1 + block) * IO_BLOCK;
}

static void commit_sectors(struct fixture *fixture, uint64_t table, size_t sectors)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    CHECK_OK(txn_put(txn, text_key(&key, table, "long"),
                     fill_bytes(bytes, sectors * LOG_SECTOR_PAYLOAD, 1), TXN_CHECKED));
    CHECK_OK(finish(txn));
}

/* The last commit is whole in both logs, but behind a hole in each of them. Its sectors landed
 * before an earlier one of the same write, which is a torn tail and no damage. */
TEST(a_cut_in_one_log_opens_a_hole_in_the_other)
{
    for (int torn = 0; torn < ENGINE_COUNT; torn++) {
        struct fixture fixture;
        uint8_t *block = next_block(start(&fixture, 1), torn);
        commit_both(&fixture, "x", 2);
        commit_sectors(&fixture, tables[torn], 3);
        commit_number(&fixture, tables[!torn], "x", 3);
        commit_both(&fixture, "x", 4);
        CHECK_OK(fixture_flush(&fixture));
        fixture_kill(&fixture);
        memset(block + IO_SECTOR, 0, IO_SECTOR);
        recover_dropping(&fixture, 2);
        check_both(&fixture, "x", 2);
        fixture_free(&fixture);
    }
}

struct order {
    struct pipeline_waiter waiter;
    int *told; /* how many waiters have been */
    int rank;
    int error;
};

static void note_verdict(struct pipeline_waiter *waiter, int error)
{
    struct order *order = CONTAINER_OF(waiter, struct order, waiter);
    order->rank = ++*order->told;
    order->error = error;
}

/* The second commit's own log is safe whichever way it ends. */
static void check_acknowledgements(bool bulk_write_fails)
{
    struct fixture fixture;
    uint64_t anchor = manager_durable(start(&fixture, 1)->manager).tick;
    commit_number(&fixture, BULK_TABLE, "x", 2);
    commit_number(&fixture, HOT_TABLE, "x", 2);
    int told = 0;
    struct order orders[2];
    for (int i = 1; i >= 0; i--) {
        orders[i] = (struct order){{.anchor = {anchor + 1 + i}, .done = note_verdict}, &told, 0, 0};
        pipeline_notify(&fixture.manager->pipeline, &orders[i].waiter);
    }
    CHECK_EQUAL(told, 0);
    fixture.sim->fail_at_step = bulk_write_fails ? fixture.sim->steps + 2 : 0;
    CHECK_EQUAL(fixture_flush(&fixture), bulk_write_fails ? -EIO : 0);
    for (int i = 0; i < 2; i++) {
        CHECK_EQUAL(orders[i].rank, i + 1);
        CHECK_EQUAL(orders[i].error, bulk_write_fails ? -EIO : 0);
    }
    fixture_free(&fixture);
}

TEST(commits_are_acknowledged_in_commit_order)
{
    check_acknowledgements(false);
    check_acknowledgements(true);
}

TEST(an_acknowledged_commit_is_durable_in_both_logs)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct fixture fixture;
        commit_both(start(&fixture, 1), "x", 2);
        CHECK_OK(fixture_flush(&fixture));
        fixture_kill(&fixture);
        sim_lose_only(fixture.sim, log_folders[kind]);
        recover_dropping(&fixture, 0);
        check_both(&fixture, "x", 2);
        fixture_free(&fixture);
    }
}

/* Stops at each change of a checkpoint that began with a commit in neither log yet. */
TEST(a_checkpoint_holds_nothing_past_the_durable_point)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        int error = -EIO;
        for (uint64_t change = 1; error; change++) {
            struct fixture fixture;
            commit_both(start(&fixture, 1), "x", 2);
            fixture.sim->stop_at_change = fixture.sim->changes + change;
            error = store_checkpoint(fixture.store, kind);
            fixture_kill(&fixture);
            sim_lose_only(fixture.sim, log_folders[!kind]);
            CHECK_OK(fixture_open(&fixture));
            check_both(&fixture, "x", error ? read_number(&fixture, HOT_TABLE, "x") : 2);
            fixture_free(&fixture);
        }
    }
}

TEST(evicted_pages_of_a_lost_commit_leave_no_trace)
{
    struct fixture fixture;
    CHECK_OK(store_checkpoint(start(&fixture, 1)->store, ENGINE_BULK));
    uint64_t writes = fixture_counter(&fixture, "pool.writes");
    struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
    put_number(txn, BULK_TABLE, "x", 2);
    for (int i = 0; i < 200; i++) {
        struct key key;
        char name[16];
        uint8_t bytes[3000];
        snprintf(name, sizeof name, "y%d", i);
        CHECK_OK(txn_put(txn, text_key(&key, BULK_TABLE, name), fill_bytes(bytes, sizeof bytes, i),
                         TXN_CHECKED));
    }
    CHECK_OK(finish(txn));
    CHECK(fixture_counter(&fixture, "pool.writes") > writes + 32);
    fixture_kill(&fixture);
    recover_dropping(&fixture, 0);
    check_both(&fixture, "x", 1);
    check_both(&fixture, "y0", -1);
    fixture_free(&fixture);
}

/* The next commit takes the anchor of the cut one, and reaches just the log that had lost it. */
TEST(a_cut_record_does_not_return_after_a_second_crash)
{
    for (uint64_t run = 0; run < 16; run++) {
        struct fixture fixture;
        enum engine_kind lost = run % ENGINE_COUNT;
        commit_both(start(&fixture, test_seed(run)), "x", 2);
        lose_write_of(&fixture, lost);
        recover_dropping(&fixture, 1);
        commit_both(&fixture, "x", 3);
        lose_write_of(&fixture, !lost);
        recover_dropping(&fixture, 1);
        check_both(&fixture, "x", 1);
        fixture_crash(&fixture);
        CHECK_EQUAL(fixture_counter(&fixture, "recovery.dropped"), 0);
        fixture_free(&fixture);
    }
}

TEST(a_crash_at_any_change_of_recovery_is_one_more_crash)
{
    for (uint64_t run = 0; run < 8; run++) {
        int error = -EIO;
        for (uint64_t change = 1; error; change++) {
            struct fixture fixture;
            commit_number(start(&fixture, test_seed(run)), HOT_TABLE, "early", 5);
            commit_both(&fixture, "x", 2);
            commit_sectors(&fixture, HOT_TABLE, 8);
            lose_write_of(&fixture, ENGINE_BULK);
            fixture.sim->stop_at_change = fixture.sim->changes + change;
            error = fixture_open(&fixture);
            fixture_crash(&fixture);
            check_both(&fixture, "x", 1);
            CHECK_EQUAL(read_number(&fixture, HOT_TABLE, "early"), 5);
            fixture_free(&fixture);
        }
    }
}

static void check_refused(struct fixture *fixture, enum engine_kind kind, const uint8_t *sector)
{
    char expected[128];
    snprintf(expected, sizeof expected, "%s/%016x is damaged at offset %td:", log_folders[kind], 0,
             sector - first_segment(fixture, kind)->data);
    uint64_t digest = sim_digest(fixture->sim);
    CHECK_EQUAL(fixture_open(fixture), -EIO);
    test_note("wanted \"%s\" in \"%s\"", expected, fixture->sim->last_error);
    CHECK(strstr(fixture->sim->last_error, expected));
    CHECK(sim_digest(fixture->sim) == digest);
}

/* Either log's later sectors, or the other's checkpoint, say that the commit was durable. */
TEST(a_hole_before_the_durable_point_is_damage)
{
    for (int round = 0; round < 3 * ENGINE_COUNT; round++) {
        struct fixture fixture;
        enum engine_kind kind = round % ENGINE_COUNT;
        int witness = round / ENGINE_COUNT;
        uint8_t *block = next_block(start(&fixture, 1), kind);
        commit_both(&fixture, "x", 2);
        CHECK_OK(fixture_flush(&fixture));
        if (witness < ENGINE_COUNT)
            commit_number(&fixture, tables[witness], "later", 1);
        else
            CHECK_OK(store_checkpoint(fixture.store, !kind));
        CHECK_OK(fixture_flush(&fixture));
        fixture_kill(&fixture);
        memset(block, 0, IO_SECTOR);
        check_refused(&fixture, kind, block);
        fixture_free(&fixture);
    }
}

TEST(a_flipped_byte_in_the_last_write_is_no_torn_tail)
{
    struct fixture fixture;
    uint8_t *block = next_block(start(&fixture, 1), ENGINE_BULK);
    commit_both(&fixture, "x", 2);
    CHECK_OK(fixture_flush(&fixture));
    fixture_kill(&fixture);
    for (size_t offset = 0; offset < 100; offset++) {
        block[offset] ^= 1;
        check_refused(&fixture, ENGINE_BULK, block);
        block[offset] ^= 1;
    }
    fixture_free(&fixture);
}

TEST(after_a_failed_sync_reads_go_on_and_writes_are_refused)
{
    struct fixture fixture;
    commit_both(start(&fixture, 1), "x", 2);
    fixture.sim->fail_at_step = fixture.sim->steps + 1;
    CHECK_EQUAL(fixture_flush(&fixture), -EIO);
    CHECK_EQUAL(fixture_flush(&fixture), -EIO);
    check_both(&fixture, "x", 1);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
        CHECK_EQUAL(txn_check_room(txn, tables[kind], 1), -EIO);
        put_number(txn, tables[kind], "x", 3);
        CHECK_EQUAL(finish(txn), -EIO);
        CHECK_EQUAL(store_checkpoint(fixture.store, kind), -EIO);
    }
    fixture_free(&fixture);
}

TEST(commits_in_new_and_reused_segments_survive)
{
    struct fixture fixture;
    start(&fixture, test_seed(0));
    for (int64_t number = 2; number < 200; number++) {
        commit_both(&fixture, "x", number);
        CHECK_OK(fixture_flush(&fixture));
        if (number % 70 == 0)
            CHECK_OK(store_checkpoint(fixture.store, number / 70 % ENGINE_COUNT));
        fixture_crash(&fixture);
        check_both(&fixture, "x", number);
    }
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_with_one_part_missing_goes_whole),
        cmocka_unit_test(commits_before_the_hole_stay),
        cmocka_unit_test(a_commit_that_read_a_lost_one_from_the_other_engine_goes_too),
        cmocka_unit_test(a_cut_in_one_log_opens_a_hole_in_the_other),
        cmocka_unit_test(commits_are_acknowledged_in_commit_order),
        cmocka_unit_test(an_acknowledged_commit_is_durable_in_both_logs),
        cmocka_unit_test(a_checkpoint_holds_nothing_past_the_durable_point),
        cmocka_unit_test(evicted_pages_of_a_lost_commit_leave_no_trace),
        cmocka_unit_test(a_cut_record_does_not_return_after_a_second_crash),
        cmocka_unit_test(a_crash_at_any_change_of_recovery_is_one_more_crash),
        cmocka_unit_test(a_hole_before_the_durable_point_is_damage),
        cmocka_unit_test(a_flipped_byte_in_the_last_write_is_no_torn_tail),
        cmocka_unit_test(after_a_failed_sync_reads_go_on_and_writes_are_refused),
        cmocka_unit_test(commits_in_new_and_reused_segments_survive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
