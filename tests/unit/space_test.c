/* Running out of disk, and of the hot engine's memory. */
#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/support/tree_work.h"
#include "tests/unit/support/workload.h"

#define DISK (20 * MIB)

/* One table of numbered records. */
struct shelf {
    struct fixture fixture;
    struct folder table;
    uint64_t commits;
};

static struct place place_of(struct shelf *shelf, char name[24], size_t number)
{
    snprintf(name, 24, "%08zu", number);
    return (struct place){shelf->table, slice_text(name)};
}

static void begin_tree(struct shelf *shelf, struct tree *tree)
{
    CHECK_OK(tree_begin(tree, shelf->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
}

/* Background work runs now and then, as it would. */
static int end_tree(struct shelf *shelf, struct tree *tree, int error)
{
    if (!error)
        error = tree_commit(tree);
    tree_end(tree);
    CHECK_OK(fixture_flush(&shelf->fixture));
    int upkeep_error = shelf->commits++ % 16 ? 0 : store_upkeep(shelf->fixture.store);
    CHECK(upkeep_error == 0 || upkeep_error == -ENOSPC);
    CHECK_EQUAL(shelf->fixture.manager->pipeline.failure, 0);
    return error;
}

static void start(struct shelf *shelf, enum engine_kind kind, uint64_t disk, uint64_t hot_max)
{
    *shelf = (struct shelf){0};
    fixture_init(&shelf->fixture, test_seed(0));
    shelf->fixture.sim->capacity = disk;
    shelf->fixture.options.hot_max_bytes = hot_max;
    shelf->fixture.options.checkpoint_log_bytes = GIB;
    shelf->fixture.options.changes_bytes = disk / 64;
    tree_work_start(&shelf->fixture);
    struct tree tree;
    struct entry entry;
    struct place place = {ROOT_FOLDER, slice_text("shelf")};
    begin_tree(shelf, &tree);
    CHECK_OK(tree_new_entry(&tree, place, S_IFDIR, (struct owner){0}, &entry));
    CHECK_OK(tree_add(&tree, place, &entry));
    shelf->table = subfolder(ROOT_FOLDER, entry.attributes.ino);
    CHECK_OK(end_tree(shelf, &tree, 0));
    CHECK_OK(fixture_move(&shelf->fixture, shelf->table.table, kind));
}

/* With `asks`, it looks for room first, as a write through the mount does. */
static int append(struct shelf *shelf, size_t number, size_t size, bool asks)
{
    struct tree tree;
    struct entry entry;
    char name[24];
    struct place place = place_of(shelf, name, number);
    begin_tree(shelf, &tree);
    bool is_new = tree_find(&tree, place, &entry) == -ENOENT;
    if (is_new)
        CHECK_OK(tree_new_entry(&tree, place, S_IFREG, (struct owner){0}, &entry));
    int error = asks ? txn_check_room(tree.txn, shelf->table.table, size) : 0;
    uint8_t *bytes = malloc(size);
    CHECK(bytes);
    CHECK_OK(content_write(&tree, shelf->table.table, &entry, entry.attributes.size,
                           fill_bytes(bytes, size, number)));
    free(bytes);
    CHECK_OK(is_new ? tree_add(&tree, place, &entry) : tree_save(&tree, place, &entry));
    bool promised = asks && !error;
    error = end_tree(shelf, &tree, error);
    CHECK(!error || (error == -ENOSPC && !promised));
    return error;
}

static int remove_record(struct shelf *shelf, size_t number)
{
    struct tree tree;
    struct entry entry;
    char name[24];
    begin_tree(shelf, &tree);
    CHECK_OK(tree_find(&tree, place_of(shelf, name, number), &entry));
    return end_tree(shelf, &tree, tree_remove(&tree, place_of(shelf, name, number), &entry));
}

/* Checks the last `size` bytes of a record; with 0, that there is none. */
static void check_record(struct shelf *shelf, struct tree *tree, size_t number, size_t size)
{
    struct entry entry;
    char name[24];
    CHECK_EQUAL(tree_find(tree, place_of(shelf, name, number), &entry), size ? 0 : -ENOENT);
    if (size == 0)
        return;
    uint8_t *bytes = malloc(2 * size);
    CHECK(bytes);
    CHECK_OK(
        content_read(tree, shelf->table.table, &entry, entry.attributes.size - size, size, bytes));
    CHECK(slice_equal(slice_of(bytes, size), fill_bytes(bytes + size, size, number)));
    free(bytes);
}

static void check_records(struct shelf *shelf, size_t first, size_t end, size_t size)
{
    struct tree tree;
    begin_tree(shelf, &tree);
    for (size_t number = first; number < end; number++)
        check_record(shelf, &tree, number, size);
    tree_end(&tree);
}

/* Returns the number of the first record that did not fit. */
static size_t fill(struct shelf *shelf, size_t first, size_t size, bool asks)
{
    size_t number = first;
    while (append(shelf, number, size, asks) == 0)
        number++;
    check_records(shelf, number, number + 1, 0);
    return number;
}

/* Somebody else takes whatever is left. */
static void take_the_rest(struct shelf *shelf)
{
    shelf->fixture.sim->capacity = sim_used(shelf->fixture.sim, "");
}

/* Deletes in an order that touches another leaf each time. */
static void fill_delete_and_fill_again(struct shelf *shelf, size_t size, bool takes_the_rest)
{
    size_t count = fill(shelf, 0, size, false);
    CHECK(count * size > MIB);
    CHECK_EQUAL(append(shelf, count, size + 8 * KIB, true), -ENOSPC);
    if (takes_the_rest)
        take_the_rest(shelf);
    fixture_crash(&shelf->fixture);
    check_records(shelf, 0, count, size);
    for (size_t i = 0; i < count; i++)
        CHECK_OK(remove_record(shelf, i * 100003 % count));
    size_t end = fill(shelf, count, size, false);
    test_note("%zu records of %zu bytes at first, then %zu", count, size, end - count);
    CHECK(end - count >= count * 3 / 4);
    fixture_crash(&shelf->fixture);
    check_records(shelf, 0, count, 0);
    check_records(shelf, count, end, size);
    fixture_free(&shelf->fixture);
}

TEST(deleting_makes_room_on_a_full_disk)
{
    static const size_t sizes[] = {1000, 100 * KIB};
    for (size_t i = 0; i < ENGINE_COUNT * COUNT_OF(sizes); i++) {
        struct shelf shelf;
        start(&shelf, i % ENGINE_COUNT, i < ENGINE_COUNT ? 6 * MIB : DISK, 0);
        fill_delete_and_fill_again(&shelf, sizes[i / ENGINE_COUNT], true);
    }
}

TEST(deleting_makes_room_under_hot_max)
{
    for (size_t size = 1000; size < MIB; size *= 200) {
        struct shelf shelf;
        start(&shelf, ENGINE_HOT, 1024 * GIB, 2 * MIB);
        fill_delete_and_fill_again(&shelf, size, false);
    }
}

TEST(a_write_that_was_promised_room_commits)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        for (size_t size = 5000; size < 2 * MIB; size *= 15) {
            struct shelf shelf;
            start(&shelf, kind, DISK, 0);
            CHECK(fill(&shelf, 0, size, true) * size > DISK / 8);
            fixture_free(&shelf.fixture);
        }
    }
}

TEST(a_small_deletion_is_room_for_a_small_write)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct shelf shelf;
        start(&shelf, kind, DISK, 0);
        size_t end = fill(&shelf, 0, 50 * KIB, true);
        take_the_rest(&shelf);
        end = fill(&shelf, end, 50 * KIB, true);
        for (size_t first = 0; first < 48; first += 12) {
            for (size_t number = first; number < first + 12; number++)
                CHECK_OK(remove_record(&shelf, number));
            CHECK_OK(append(&shelf, end, 50 * KIB, true));
            end = fill(&shelf, end + 1, 50 * KIB, true);
        }
        fixture_free(&shelf.fixture);
    }
}

/* Leaves record 0 with most of the disk, and nothing free. Returns its size. */
static size_t fill_with_one_record(struct shelf *shelf, enum engine_kind kind)
{
    size_t size = 0;
    start(shelf, kind, DISK, 0);
    while (append(shelf, 0, 100 * KIB, false) == 0)
        size += 100 * KIB;
    CHECK(size > DISK / (kind == ENGINE_HOT ? 4 : 2));
    take_the_rest(shelf);
    return size;
}

TEST(a_record_that_fills_the_disk_can_be_deleted)
{
    for (int round = 0; round < 2 * ENGINE_COUNT; round++) {
        struct shelf shelf;
        size_t size = fill_with_one_record(&shelf, round % ENGINE_COUNT);
        CHECK_OK(remove_record(&shelf, 0));
        if (round >= ENGINE_COUNT)
            fixture_crash(&shelf.fixture);
        check_records(&shelf, 0, 1, 0);
        CHECK_OK(append(&shelf, 1, size / 8, true));
        fixture_crash(&shelf.fixture);
        check_records(&shelf, 0, 1, 0);
        check_records(&shelf, 1, 2, size / 8);
        fixture_free(&shelf.fixture);
    }
}

TEST(a_snapshot_keeps_a_deleted_record_and_its_space)
{
    struct shelf shelf;
    struct tree snapshot;
    fill_with_one_record(&shelf, ENGINE_BULK);
    CHECK_OK(tree_begin(&snapshot, shelf.fixture.manager, TXN_AT_DURABLE, TXN_SNAPSHOT));
    CHECK_OK(remove_record(&shelf, 0));
    CHECK_EQUAL(append(&shelf, 1, MIB, false), -ENOSPC);
    check_record(&shelf, &snapshot, 0, 100 * KIB);
    tree_end(&snapshot);
    CHECK_OK(append(&shelf, 1, MIB, false));
    fixture_free(&shelf.fixture);
}

/* The record that is left lies at the end of the file. */
TEST(deleted_bulk_records_give_their_space_back_to_the_disk)
{
    struct shelf shelf;
    start(&shelf, ENGINE_BULK, DISK, 0);
    size_t count = fill(&shelf, 0, 200 * KIB, false);
    for (size_t number = 0; number + 1 < count; number++)
        CHECK_OK(remove_record(&shelf, number));
    CHECK_EQUAL(append(&shelf, count, DISK, true), -ENOSPC);
    CHECK(sim_used(shelf.fixture.sim, "") < DISK / 4);
    fixture_crash(&shelf.fixture);
    check_records(&shelf, count - 1, count, 200 * KIB);
    fixture_free(&shelf.fixture);
}

/* Each key falls into a leaf of its own, which is full and part of a checkpoint. */
static int split_every_leaf(struct fixture *fixture, const char *suffix, size_t size)
{
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    for (int i = 0; i < 800; i += suffix[0] ? 2 : 1) {
        struct key key;
        char name[24];
        uint8_t bytes[ENGINE_ITEM_MAX];
        snprintf(name, sizeof name, "%04d%s", i, suffix);
        CHECK_OK(txn_put(txn, text_key(&key, BULK_TABLE, name), fill_bytes(bytes, size, i),
                         TXN_CHECKED));
    }
    return finish(txn);
}

TEST(a_commit_never_runs_out_of_pages_halfway)
{
    struct fixture fixture;
    fixture_init(&fixture, 1);
    fixture_start(&fixture);
    CHECK_OK(split_every_leaf(&fixture, "", 4030));
    fixture_close(&fixture);
    for (int replaces = 0; replaces < 2; replaces++) {
        int error = -ENOSPC;
        for (uint64_t free_bytes = 0; error; free_bytes += MIB) {
            struct fixture copy = {.sim = sim_clone(fixture.sim, 1), .options = fixture.options};
            CHECK_OK(fixture_open(&copy));
            CHECK(copy.manager->engines[ENGINE_BULK]->ops->trim(
                      copy.manager->engines[ENGINE_BULK]) >= 0);
            copy.sim->capacity = sim_used(copy.sim, "") + free_bytes;
            error = split_every_leaf(&copy, replaces ? "" : "x", 100);
            CHECK(error == 0 || error == -ENOSPC);
            CHECK_EQUAL(fixture_counter(&copy, "failed"), 0);
            fixture_free(&copy);
        }
    }
    fixture_free(&fixture);
}

/* Returns how many steps were refused. */
static int work_on_a_tight_disk(struct workload *workload)
{
    struct sim *sim = workload->fixture.sim;
    int refused = 0;
    sim->stop_at_change = sim->changes + 1 + random_below(&workload->random, 1000);
    while (!sim->stopped) {
        if (one_in(&workload->random, 20))
            sim->capacity = sim_used(sim, "") + random_below(&workload->random, 4) * 150 * KIB;
        int error = workload_step(workload);
        CHECK(sim->stopped || !error || (error == -ENOSPC && workload->fixture.store));
        CHECK(sim->stopped || !workload->fixture.manager->pipeline.failure);
        refused += error == -ENOSPC;
    }
    return refused;
}

TEST(crashes_on_a_nearly_full_disk_lose_nothing)
{
    int refused = 0;
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 20); run++) {
        struct workload *workload = workload_new(test_seed(run));
        CHECK_OK(workload_open(workload));
        for (int crash = 0; crash < 5; crash++) {
            refused += work_on_a_tight_disk(workload);
            fixture_kill(&workload->fixture);
            sim_power_cycle(workload->fixture.sim);
            CHECK_OK(workload_open(workload));
        }
        workload_free(workload);
    }
    CHECK(refused > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(deleting_makes_room_on_a_full_disk),
        cmocka_unit_test(deleting_makes_room_under_hot_max),
        cmocka_unit_test(a_write_that_was_promised_room_commits),
        cmocka_unit_test(a_small_deletion_is_room_for_a_small_write),
        cmocka_unit_test(a_record_that_fills_the_disk_can_be_deleted),
        cmocka_unit_test(a_snapshot_keeps_a_deleted_record_and_its_space),
        cmocka_unit_test(deleted_bulk_records_give_their_space_back_to_the_disk),
        cmocka_unit_test(a_commit_never_runs_out_of_pages_halfway),
        cmocka_unit_test(crashes_on_a_nearly_full_disk_lose_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
