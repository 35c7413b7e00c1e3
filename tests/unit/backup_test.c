/* Dumps of a store that is changing, and the stores that are made from them on a failing disk. */
#include <stdlib.h>

#include "backup/backup.h"
#include "backup/dump.h"
#include "backup/dump_format.h"
#include "check/check.h"
#include "tests/unit/support/tree_work.h"
#include "txn/snapshot.h"

/* A dump, and what the store held when that was opened. */
struct sample {
    struct buffer dump;
    hot_time anchor;
    uint64_t serial;
    struct buffer keys;
    struct buffer tree;
};

static int append_item(void *keys, struct slice key, struct slice value)
{
    /* A route says whether its table is moving. The tree's description has the engine. */
    if (key.data[0] == CATALOG_TABLE && key.data[1] == CATALOG_ROUTE_TAG)
        value.size = 0;
    changes_append(keys, &(struct change){key, value, false});
    return buffer_status(keys);
}

static void list_keys(struct fixture *fixture, struct buffer *keys)
{
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    struct key_range range;
    for (uint64_t table = 0; table <= fixture->manager->serial; table++)
        CHECK_OK(
            txn_scan(txn, table_range(&range, table), FORWARD, TXN_UNTRACKED, append_item, keys));
    txn_end(txn);
}

static void change_at_random(struct fixture *fixture, uint64_t *random)
{
    struct tree tree;
    if (one_in(random, 4))
        CHECK_OK(tree_work_move_table(fixture->manager, random));
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(tree_work_change(&tree, random, NULL));
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
}

/* Gives the table some frames' worth of records, which is also more than the smallest pool. */
static uint64_t add_table(struct fixture *fixture, const char *name, int records, uint64_t size)
{
    struct tree tree;
    struct entry entry;
    struct place place = {ROOT_FOLDER, slice_text(name)};
    uint8_t bytes[SEALED_SIZE_MAX];
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(tree_new_entry(&tree, place, S_IFDIR, (struct owner){0}, &entry));
    CHECK_OK(tree_add(&tree, place, &entry));
    uint64_t table = entry.attributes.ino;
    for (int i = 0; i < records; i++) {
        place = (struct place){{table, table}, slice_of(&(char){(char)('A' + i)}, 1)};
        CHECK_OK(tree_new_entry(&tree, place, S_IFREG, (struct owner){0}, &entry));
        CHECK_OK(content_write(&tree, table, &entry, 0, fill_bytes(bytes, sizeof bytes, i)));
        whole_tree_seal(&entry, bytes);
        CHECK_OK(content_resize(&tree, table, &entry, size));
        CHECK_OK(tree_add(&tree, place, &entry));
    }
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    return table;
}

static void start(struct fixture *fixture, uint64_t seed)
{
    fixture_init(fixture, seed);
    fixture->options.spill_bytes = 8 * KIB;
    fixture->options.check_hot = tree_check_hot;
    tree_work_start(fixture);
}

/* With `random`, the store goes on changing between the reads. */
static void take_sample(struct fixture *fixture, uint64_t *random, struct sample *sample)
{
    struct dump *dump;
    CHECK_OK(fixture_flush(fixture));
    *sample = (struct sample){.anchor = manager_durable(fixture->manager),
                              .serial = fixture->manager->serial};
    list_keys(fixture, &sample->keys);
    whole_tree_describe(fixture, &sample->tree);
    CHECK_OK(dump_open(fixture->manager, DUMP_MOVES_ENDED, &dump));
    for (size_t wanted = 0; sample->dump.size == wanted;) {
        for (int i = 0; random && i < 3; i++)
            change_at_random(fixture, random);
        CHECK_OK(fixture_flush(fixture));
        CHECK_OK(store_upkeep(fixture->store));
        size_t size = random ? 1 + random_below(random, 40 * KIB) : MIB;
        CHECK_OK(dump_read(dump, size, &sample->dump));
        wanted += size;
    }
    dump_close(dump);
}

static void make_sample(uint64_t seed, struct sample *sample)
{
    struct fixture fixture;
    start(&fixture, seed);
    for (int i = 0; i < 100; i++)
        change_at_random(&fixture, &seed);
    uint64_t table = add_table(&fixture, "moving", 15, SEALED_SIZE_MAX);
    add_table(&fixture, "staying", 30, SEALED_SIZE_MAX);
    struct table_move move = {fixture.manager, table, ENGINE_HOT, .refusal = 0};
    CHECK_EQUAL(move_start(&move), 1);
    for (uint64_t steps = random_below(&seed, 80); steps > 0; steps--)
        CHECK_EQUAL(move_step(&move), 1);
    take_sample(&fixture, &seed, sample);
    fixture_free(&fixture);
}

static void free_sample(struct sample *sample)
{
    buffer_free(&sample->dump);
    buffer_free(&sample->keys);
    buffer_free(&sample->tree);
}

static int read_slice(void *context, uint8_t *bytes, size_t size)
{
    struct slice *rest = context;
    if (size > rest->size)
        return -ENODATA;
    memcpy(bytes, rest->data, size);
    *rest = slice_skip(*rest, size);
    return 0;
}

static int back_up(struct fixture *copy, struct slice dump)
{
    struct backup_options options = {.pool_bytes = 1, .segment_blocks = 4, .store_id = 7};
    hot_time anchor;
    return backup_write(&copy->sim->io, (struct backup_source){"the dump", read_slice, &dump},
                        options, &anchor);
}

static void check_same(struct buffer *actual, const struct buffer *expected)
{
    CHECK(slice_equal(buffer_slice(actual), buffer_slice(expected)));
    buffer_free(actual);
}

/* The copy is open. */
static void check_whole(struct fixture *copy, const struct sample *sample)
{
    struct buffer keys = {0}, tree = {0};
    CHECK_EQUAL(manager_durable(copy->manager).tick, sample->anchor.tick);
    CHECK_EQUAL(copy->manager->serial, sample->serial);
    list_keys(copy, &keys);
    check_same(&keys, &sample->keys);
    whole_tree_describe(copy, &tree);
    check_same(&tree, &sample->tree);
}

static void check_none_is_moving(struct fixture *copy)
{
    struct snapshot snapshot = {copy->manager, .anchor = manager_durable(copy->manager)};
    for (uint64_t table = 0; table <= copy->manager->serial; table++) {
        struct route route;
        CHECK_OK(snapshot_route(&snapshot, table, &route));
        CHECK(!route.moving);
    }
    snapshot_free(&snapshot);
}

static struct check_options check_options_for(struct sim *sim)
{
    const char *temporary = getenv("TMPDIR");
    return (struct check_options){
        .temporary = temporary ? temporary : "/tmp",
        .reporter = sim->io.reporter,
        .segment_blocks = 16,
    };
}

TEST(a_backup_is_its_snapshot_and_a_store_like_any_other)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 8); run++) {
        uint64_t random = test_seed(run);
        struct sample sample;
        struct fixture copy;
        struct check_result result;
        make_sample(random, &sample);
        fixture_init(&copy, random);
        CHECK_OK(back_up(&copy, buffer_slice(&sample.dump)));
        sim_power_cycle(copy.sim);
        struct check_options options = check_options_for(copy.sim);
        CHECK_OK(check_store(&copy.sim->io, &options, &result));
        CHECK_EQUAL(result.problems, 0);
        CHECK_OK(fixture_open(&copy));
        check_whole(&copy, &sample);
        check_none_is_moving(&copy);
        for (int i = 0; i < 50; i++)
            change_at_random(&copy, &random);
        CHECK_OK(fixture_flush(&copy));
        hot_time anchor = manager_durable(copy.manager);
        fixture_crash(&copy);
        CHECK_EQUAL(manager_durable(copy.manager).tick, anchor.tick);
        whole_tree_check(&copy);
        fixture_free(&copy);
        free_sample(&sample);
    }
}

TEST(a_table_whose_move_will_turn_back_is_a_bulk_one)
{
    struct fixture fixture, copy;
    struct sample sample;
    start(&fixture, 1);
    uint64_t table = add_table(&fixture, "t", 1, HOT_RECORD_MAX + 1);
    struct table_move move = {fixture.manager, table, ENGINE_HOT, .refusal = 0};
    fixture.manager->check_hot = NULL;
    CHECK_EQUAL(move_start(&move), 1);
    fixture.manager->check_hot = tree_check_hot;
    take_sample(&fixture, NULL, &sample);
    fixture_init(&copy, 2);
    CHECK_OK(back_up(&copy, buffer_slice(&sample.dump)));
    CHECK_OK(fixture_open(&copy));
    struct buffer keys = {0};
    list_keys(&copy, &keys);
    check_same(&keys, &sample.keys);
    enum engine_kind kind;
    struct txn *txn = begin(&copy, TXN_SNAPSHOT);
    CHECK_OK(txn_table_engine(txn, table, &kind));
    CHECK_EQUAL(kind, ENGINE_BULK);
    txn_end(txn);
    fixture_free(&copy);
    fixture_free(&fixture);
    free_sample(&sample);
}

static int count_name(void *context, UNUSED const char *name)
{
    ++*(int *)context;
    return 0;
}

/* Returns whether the backup is whole. If it is not, the folder is empty or a mount refuses it. */
static bool judge(struct fixture *copy, const struct sample *sample)
{
    int names = 0;
    CHECK_OK(io_list(&copy->sim->io, ".", count_name, &names));
    uint64_t digest = sim_digest(copy->sim);
    int error = names ? fixture_open(copy) : -ENOTEMPTY;
    if (!error)
        check_whole(copy, sample);
    else
        CHECK(error == -ENOTEMPTY && sim_digest(copy->sim) == digest);
    fixture_free(copy);
    return !error;
}

enum mishap {
    POWER_CUT,
    KILL,
    FAILED_STEP,
    FULL_DISK,
};

/* Lets it happen later and later, until it comes too late. */
static void try_mishap(enum mishap mishap)
{
    struct sample sample;
    uint64_t seed = test_seed(mishap), refused = 0;
    make_sample(seed, &sample);
    for (uint64_t when = 1;; when++) {
        struct fixture copy;
        CHECK(when < 1000);
        test_note("at %" PRIu64, when);
        fixture_init(&copy, seed + when);
        struct sim *sim = copy.sim;
        uint64_t capacity = sim->capacity;
        if (mishap == FULL_DISK)
            sim->capacity = when * 24 * KIB;
        else
            *(mishap == FAILED_STEP ? &sim->fail_at_step : &sim->stop_at_change) = when;
        int error = back_up(&copy, buffer_slice(&sample.dump));
        bool too_late = !error && (mishap != FAILED_STEP || sim->steps < when);
        CHECK(mishap != FULL_DISK || !error || error == -ENOSPC);
        sim->capacity = capacity;
        sim->fail_at_step = sim->stop_at_change = 0;
        (mishap == KILL ? sim_restart : sim_power_cycle)(sim);
        bool whole = judge(&copy, &sample);
        CHECK(whole || error);
        refused += !whole;
        if (too_late)
            break;
    }
    CHECK(refused > 20);
    free_sample(&sample);
}

TEST(a_power_cut_leaves_all_or_no_store)
{
    try_mishap(POWER_CUT);
}

TEST(a_kill_leaves_all_or_no_store)
{
    try_mishap(KILL);
}

TEST(an_error_of_the_disk_leaves_all_or_no_store)
{
    try_mishap(FAILED_STEP);
}

TEST(a_full_disk_leaves_all_or_no_store)
{
    try_mishap(FULL_DISK);
}

static void check_refused(const struct sample *sample, struct slice dump, int error,
                          const char *words)
{
    struct fixture copy;
    fixture_init(&copy, 1);
    CHECK_EQUAL(back_up(&copy, dump), error);
    CHECK(strstr(copy.sim->last_error, words));
    CHECK(!judge(&copy, sample));
}

TEST(a_dump_that_is_damaged_cut_or_newer_makes_no_store)
{
    struct sample sample;
    make_sample(test_seed(0), &sample);
    struct slice dump = buffer_slice(&sample.dump);
    uint8_t *bytes = sample.dump.data;
    for (size_t at = DUMP_HEADER_SIZE, size; at < dump.size; at += size) {
        size = DUMP_FRAME_HEADER_SIZE + dump_frame_size(bytes + at);
        check_refused(&sample, slice_of(bytes, at), -EIO, "the dump breaks off at offset");
        bytes[at + size - 1] ^= 1;
        check_refused(&sample, dump, -EIO, "the dump is damaged at offset");
        bytes[at + size - 1] ^= 1;
    }
    size_t first = DUMP_FRAME_HEADER_SIZE + dump_frame_size(bytes + DUMP_HEADER_SIZE);
    memmove(bytes + DUMP_HEADER_SIZE, bytes + DUMP_HEADER_SIZE + first,
            dump.size - DUMP_HEADER_SIZE - first);
    check_refused(&sample, dump, -EIO, "the dump is damaged at offset 36");
    bytes[12] ^= 1;
    check_refused(&sample, dump, -EIO, "the dump is damaged at offset 0");
    bytes[8] = DUMP_VERSION + 1;
    check_refused(&sample, dump, -ENOTSUP, "the dump has format 2");
    free_sample(&sample);
}

static void note_loss(void *context, const char *line)
{
    *(bool *)context |= strcmp(line, "all bulk tables are lost") == 0;
}

TEST(a_backups_empty_log_does_not_pass_for_its_history)
{
    struct sample sample;
    struct fixture copy, saved;
    struct check_result result;
    bool told = false;
    make_sample(1, &sample);
    fixture_init(&copy, 1);
    fixture_init(&saved, 2);
    CHECK_OK(back_up(&copy, buffer_slice(&sample.dump)));
    CHECK_OK(io_remove(&copy.sim->io, "bulk/checkpoint"));
    struct check_options options = check_options_for(copy.sim);
    options.lost = note_loss;
    options.context = &told;
    CHECK_OK(check_salvage(&copy.sim->io, &saved.sim->io, &options, &result));
    CHECK(told);
    fixture_free(&saved);
    fixture_free(&copy);
    free_sample(&sample);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_backup_is_its_snapshot_and_a_store_like_any_other),
        cmocka_unit_test(a_table_whose_move_will_turn_back_is_a_bulk_one),
        cmocka_unit_test(a_power_cut_leaves_all_or_no_store),
        cmocka_unit_test(a_kill_leaves_all_or_no_store),
        cmocka_unit_test(an_error_of_the_disk_leaves_all_or_no_store),
        cmocka_unit_test(a_full_disk_leaves_all_or_no_store),
        cmocka_unit_test(a_dump_that_is_damaged_cut_or_newer_makes_no_store),
        cmocka_unit_test(a_backups_empty_log_does_not_pass_for_its_history),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
