#include "tests/fuzz/harness.h"

#include <stdio.h>
#include <stdlib.h>

#include "check/overlay.h"
#include "fs/batch/batch.h"
#include "fs/tree/entry.h"

static const struct store_options store_options = {
    .pool_bytes = 256 * KIB,
    .uncommitted_max_bytes = 16 * MIB,
    .segment_blocks = SAMPLE_SEGMENT_BLOCKS,
    .store_id = SAMPLE_STORE_ID,
    .manual = true,
};

static void print_message(UNUSED void *context, UNUSED enum report_level level, const char *message)
{
    fprintf(stderr, "%s\n", message);
}

static struct check_options check_options(void)
{
    const char *temporary = getenv("TMPDIR");
    return (struct check_options){
        .temporary = temporary ? temporary : "/tmp",
        .reporter = {getenv("FUZZ_VERBOSE") ? print_message : NULL, NULL},
        .segment_blocks = SAMPLE_SEGMENT_BLOCKS,
    };
}

struct io *harness_overlay(struct io *base)
{
    struct check_options options = check_options();
    struct io *io = NULL;
    INVARIANT(overlay_open(base, options.temporary, options.reporter, &io) == 0);
    return io;
}

struct store *harness_open(struct io *io)
{
    struct store *store = NULL;
    INVARIANT(store_open(io, &store_options, &store) == 0);
    return store;
}

static int run_lines(struct store *store, const char *lines)
{
    struct quota quota = {0};
    struct caller root = {0};
    struct batch_options options = {store_manager(store), &root, &quota, .read_only = false};
    struct batch *batch = NULL;
    INVARIANT(batch_open(&options, &batch) == 0);
    int error = batch_write(batch, slice_text(lines), (struct interruption){0});
    int sync_error = pipeline_wait(&store_manager(store)->pipeline, batch_anchor(batch));
    batch_close(batch);
    return error ? error : sync_error;
}

static void add_table(struct tree *tree, const char *name, enum engine_kind kind)
{
    struct place place = {ROOT_FOLDER, slice_text(name)};
    struct entry entry;
    INVARIANT(tree_new_entry(tree, place, S_IFDIR | 0755, (struct owner){0}, &entry) == 0);
    INVARIANT(tree_add(tree, place, &entry) == 0);
    INVARIANT(txn_place_table(tree->txn, entry.attributes.ino, kind) == 0);
}

static void add_tables(struct store *store)
{
    struct tree tree;
    INVARIANT(tree_begin(&tree, store_manager(store), TXN_AT_NEWEST, TXN_SNAPSHOT) == 0);
    INVARIANT(tree_ensure_root(&tree, (struct owner){0}) == 0);
    add_table(&tree, "h", ENGINE_HOT);
    add_table(&tree, "b", ENGINE_BULK);
    INVARIANT(tree_commit(&tree) == 0);
    tree_end(&tree);
}

/* The large record gives the bulk tree an inner page. Nothing collects, so deltas remain. */
static void fill_sample(struct store *store)
{
    struct buffer lines = {0};
    buffer_printf(&lines,
                  "put h/a 1\nput b/a 2\nput h/d/e x\nput b/d/e y\nput b/gone z\ndel b/gone\n"
                  "put h/large %01100d\nput b/large %09000d\n",
                  1, 2);
    add_tables(store);
    INVARIANT(run_lines(store, buffer_text(&lines)) == 0);
    buffer_free(&lines);
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        INVARIANT(store_checkpoint(store, kind) == 0);
    INVARIANT(run_lines(store, "begin\nadd h/a 1\nadd b/a 1\ncommit\nput b/f/g 3\ndel h/d/e\n") ==
              0);
}

struct io *harness_sample(void)
{
    static struct io *sample; /* libFuzzer gives a target no context */
    if (!sample) {
        sample = harness_overlay(NULL);
        struct store *store = harness_open(sample);
        fill_sample(store);
        store_abandon(store);
    }
    return sample;
}

struct checkpoint_mark harness_mark(enum engine_kind kind)
{
    struct checkpoint_reader reader;
    INVARIANT(checkpoint_reader_open(&reader, harness_home(harness_sample(), kind)) == 0);
    checkpoint_reader_close(&reader);
    return reader.mark;
}

void harness_expect_sound(struct io *io)
{
    struct check_options options = check_options();
    struct check_result result;
    options.reporter.emit = print_message;
    INVARIANT(check_store(io, &options, &result) == 0 && result.problems == 0);
}

static void salvage(struct io *io, const struct check_result *sound)
{
    struct check_options options = check_options();
    struct check_result result;
    struct io *destination = harness_overlay(NULL);
    int error = check_salvage(io, destination, &options, &result);
    INVARIANT(!error || error == -ENOTSUP);
    if (!error)
        harness_expect_sound(destination);
    INVARIANT(!sound ||
              (!error && result.records == sound->records && result.bytes == sound->bytes));
    overlay_close(destination);
}

static int decode_item(UNUSED void *context, UNUSED struct slice key, struct slice value)
{
    struct entry entry;
    int error = entry_decode(value, &entry);
    INVARIANT(!error || error == -EIO);
    return 0;
}

/* Returns the first error. The lines may fail for good reasons, such as a table that is gone. */
static int use(struct store *store)
{
    struct manager *manager = store_manager(store);
    int error = 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct engine *engine = manager->engines[kind];
        for (int direction = FORWARD; direction <= BACKWARD; direction++) {
            int status = engine->ops->scan(engine, engine->ops->now(engine), (struct range){0},
                                           direction, decode_item, NULL);
            error = error ? error : status;
        }
    }
    static const char *const lines[] = {
        "scan b 9\nrscan h 9\n", "put b/d/new 1\n", "put h/d/new 1\n",
        "del b/large\n",         "del h/large\n",   "del b/a\n",
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        error = run_lines(store, lines[i]) == -EIO ? -EIO : error;
    int close_error = store_close(store);
    return error ? error : close_error;
}

void harness_exercise(struct io *io, uint8_t flags)
{
    struct check_options options = check_options();
    struct check_result result;
    bool sound = check_store(io, &options, &result) == 0 && result.problems == 0;
    if (flags & FLAG_SALVAGE)
        salvage(io, sound ? &result : NULL);
    struct store *store = NULL;
    int error = store_open(io, &store_options, &store);
    if (!error)
        error = use(store);
    INVARIANT(!sound || !error);
    if (sound)
        harness_expect_sound(io);
}
