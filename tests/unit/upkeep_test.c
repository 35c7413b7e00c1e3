/* Collection frees, and checkpoints bound the logs. */
#include <stdio.h>

#include "tests/unit/support/fixture.h"

enum {
    KEYS = 200,
    VALUE_SIZE = 1000,
    DATA = KEYS * VALUE_SIZE,
};

static const uint64_t tables[] = {HOT_TABLE, BULK_TABLE};
static const char *const size_counters[] = {"hot.bytes", "bulk.bytes"};

/* Stamp 0 deletes. */
static void write_all(struct fixture *fixture, uint64_t table, uint64_t stamp)
{
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    for (int i = 0; i < KEYS; i++) {
        struct key key;
        char name[16];
        uint8_t bytes[VALUE_SIZE];
        snprintf(name, sizeof name, "%03d", i);
        text_key(&key, table, name);
        CHECK_OK(stamp ? txn_put(txn, key_slice(&key), fill_bytes(bytes, sizeof bytes, stamp),
                                 TXN_CHECKED)
                       : txn_delete(txn, key_slice(&key), TXN_CHECKED));
    }
    CHECK_OK(finish(txn));
    CHECK_OK(fixture_flush(fixture));
}

static uint64_t size_after_collection(struct fixture *fixture, enum engine_kind kind)
{
    CHECK_OK(manager_collect(fixture->manager));
    return fixture_counter(fixture, size_counters[kind]);
}

static struct fixture *start(struct fixture *fixture)
{
    fixture_init(fixture, 1);
    fixture_start(fixture);
    return fixture;
}

TEST(old_versions_and_tombstones_go_with_their_last_snapshot)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct fixture fixture;
        uint64_t empty = size_after_collection(start(&fixture), kind);
        write_all(&fixture, tables[kind], 1);
        uint64_t full = size_after_collection(&fixture, kind);
        struct txn *snapshot = begin(&fixture, TXN_SNAPSHOT);
        write_all(&fixture, tables[kind], 2);
        CHECK(size_after_collection(&fixture, kind) >= full + DATA);
        txn_end(snapshot);
        CHECK(size_after_collection(&fixture, kind) <= full + DATA / 4);
        write_all(&fixture, tables[kind], 0);
        CHECK_EQUAL(size_after_collection(&fixture, kind), empty);
        fixture_free(&fixture);
    }
}

TEST(a_long_snapshot_keeps_one_hot_version_of_each_key)
{
    struct fixture fixture;
    write_all(start(&fixture), HOT_TABLE, 1);
    struct txn *snapshot = begin(&fixture, TXN_SNAPSHOT);
    write_all(&fixture, HOT_TABLE, 2);
    uint64_t size = size_after_collection(&fixture, ENGINE_HOT);
    for (uint64_t stamp = 3; stamp < 10; stamp++)
        write_all(&fixture, HOT_TABLE, stamp);
    CHECK_EQUAL(size_after_collection(&fixture, ENGINE_HOT), size);
    txn_end(snapshot);
    fixture_free(&fixture);
}

TEST(commits_collect_hot_versions_when_nobody_else_does)
{
    struct fixture fixture;
    write_all(start(&fixture), HOT_TABLE, 1);
    struct txn *snapshot = begin(&fixture, TXN_SNAPSHOT);
    for (uint64_t stamp = 2; stamp * DATA < 20 * MIB; stamp++) {
        write_all(&fixture, HOT_TABLE, stamp);
        CHECK(fixture_counter(&fixture, "hot.bytes") < 10 * MIB);
    }
    txn_end(snapshot);
    fixture_free(&fixture);
}

TEST(hot_versions_of_a_young_snapshot_go_while_an_old_one_stays)
{
    struct fixture fixture;
    struct txn *old = begin(start(&fixture), TXN_SNAPSHOT);
    write_all(&fixture, HOT_TABLE, 1);
    struct txn *young = begin(&fixture, TXN_SNAPSHOT);
    write_all(&fixture, HOT_TABLE, 0);
    CHECK(size_after_collection(&fixture, ENGINE_HOT) > DATA);
    txn_end(young);
    CHECK(size_after_collection(&fixture, ENGINE_HOT) < DATA / 4);
    txn_end(old);
    fixture_free(&fixture);
}

TEST(bulk_versions_in_a_checkpoint_go_after_a_restart)
{
    struct fixture fixture;
    uint64_t empty = size_after_collection(start(&fixture), ENGINE_BULK);
    write_all(&fixture, BULK_TABLE, 1);
    write_all(&fixture, BULK_TABLE, 0);
    CHECK_OK(store_checkpoint(fixture.store, ENGINE_BULK));
    fixture_crash(&fixture);
    CHECK(fixture_counter(&fixture, "bulk.bytes") > DATA);
    CHECK_EQUAL(size_after_collection(&fixture, ENGINE_BULK), empty);
    fixture_free(&fixture);
}

TEST(the_registry_stays_small_beside_a_long_snapshot)
{
    struct fixture fixture;
    struct txn *snapshot = begin(start(&fixture), TXN_SNAPSHOT);
    for (int64_t number = 0; number < 5 * CSR_INDEX_ENTRIES; number++)
        commit_number(&fixture, BULK_TABLE, "x", number);
    CHECK_OK(fixture_flush(&fixture));
    CHECK_EQUAL(fixture_counter(&fixture, "csr.indexes"), 6);
    CHECK_OK(manager_collect(fixture.manager));
    CHECK_EQUAL(fixture_counter(&fixture, "csr.indexes"), 2);
    txn_end(snapshot);
    fixture_free(&fixture);
}

TEST(checkpoints_bound_the_files_and_the_replay)
{
    struct fixture fixture;
    start(&fixture);
    uint64_t early = 0;
    for (uint64_t stamp = 1; stamp <= 100; stamp++) {
        write_all(&fixture, tables[stamp % 2], stamp);
        CHECK_OK(store_upkeep(fixture.store));
        if (stamp <= 20)
            early = max_u64(early, sim_used(fixture.sim, ""));
        CHECK(sim_used(fixture.sim, "") <= early + early / 10);
        CHECK(sim_used(fixture.sim, "hot/log") + sim_used(fixture.sim, "bulk/log") < 10 * DATA);
    }
    fixture_crash(&fixture);
    CHECK(fixture_counter(&fixture, "recovery.replayed") <= 4);
    fixture_close(&fixture);
    CHECK_OK(fixture_open(&fixture));
    CHECK_EQUAL(fixture_counter(&fixture, "recovery.replayed"), 0);
    fixture_free(&fixture);
}

TEST(recovery_removes_the_files_that_a_crash_left_half_written)
{
    static const char *const paths[] = {"hot/checkpoint.new", "bulk/checkpoint.new", "hot/log/new",
                                        "bulk/log/new"};
    struct fixture fixture;
    fixture_kill(start(&fixture));
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        sim_names_create(&fixture.sim->names, paths[i], false);
    CHECK_OK(fixture_open(&fixture));
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        CHECK(!sim_names_find(&fixture.sim->names, paths[i]));
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(old_versions_and_tombstones_go_with_their_last_snapshot),
        cmocka_unit_test(a_long_snapshot_keeps_one_hot_version_of_each_key),
        cmocka_unit_test(commits_collect_hot_versions_when_nobody_else_does),
        cmocka_unit_test(hot_versions_of_a_young_snapshot_go_while_an_old_one_stays),
        cmocka_unit_test(bulk_versions_in_a_checkpoint_go_after_a_restart),
        cmocka_unit_test(the_registry_stays_small_beside_a_long_snapshot),
        cmocka_unit_test(checkpoints_bound_the_files_and_the_replay),
        cmocka_unit_test(recovery_removes_the_files_that_a_crash_left_half_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
