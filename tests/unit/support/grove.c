#include "tests/unit/support/grove.h"

static struct engine_home home_of(struct grove *grove)
{
    return (struct engine_home){&grove->sim->io, 7, ENGINE_BULK};
}

static void open_pool(struct grove *grove, struct checkpoint_reader *reader, page_id root)
{
    CHECK_OK(pool_open(home_of(grove), grove->frames * PAGE_BYTES, reader, &grove->pool));
    grove->tree = (struct btree){.pool = grove->pool, .latch = &grove->latch, .root = root};
}

void grove_init(struct grove *grove, uint64_t seed, uint64_t frames)
{
    *grove = (struct grove){.sim = sim_new(seed), .frames = frames};
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&grove->latch, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    CHECK_OK(io_make_folder(&grove->sim->io, "bulk"));
    CHECK_OK(io_sync_folder(&grove->sim->io, "."));
    open_pool(grove, NULL, 0);
    CHECK_OK(btree_create(&grove->tree));
    grove_checkpoint(grove);
}

void grove_crash(struct grove *grove)
{
    pool_close(grove->pool);
    sim_power_cycle(grove->sim);
    struct checkpoint_reader reader;
    struct slice frame;
    CHECK_OK(checkpoint_reader_open(&reader, home_of(grove)));
    CHECK_OK(checkpoint_reader_next(&reader, &frame));
    open_pool(grove, &reader, get_u32(frame.data));
    checkpoint_reader_close(&reader);
}

void grove_free(struct grove *grove)
{
    pool_close(grove->pool);
    pthread_rwlock_destroy(&grove->latch);
    sim_free(grove->sim);
}

void grove_freeze(struct grove *grove)
{
    grove->frozen_root = grove->tree.root;
    INVARIANT(pool_checkpoint_begin(grove->pool) == 0);
}

int grove_publish(struct grove *grove)
{
    struct checkpoint_writer writer;
    uint8_t root[sizeof(page_id)];
    put_u32(root, grove->frozen_root);
    int error = checkpoint_writer_open(&writer, home_of(grove), &(struct checkpoint_mark){0});
    if (!error)
        error = checkpoint_writer_add(&writer, slice_of(root, sizeof root));
    if (!error)
        error = pool_checkpoint_write(grove->pool, &writer);
    if (!error)
        error = checkpoint_writer_finish(&writer);
    if (!error)
        error = checkpoint_writer_publish(&writer);
    checkpoint_writer_close(&writer);
    pool_checkpoint_end(grove->pool, !error);
    return error;
}

void grove_checkpoint(struct grove *grove)
{
    grove_freeze(grove);
    CHECK_OK(grove_publish(grove));
}

int grove_put(struct grove *grove, struct slice key, struct slice value)
{
    struct btree_path path;
    int error = btree_locate(&grove->tree, key, &path);
    if (!error)
        error = btree_store(&path, value);
    btree_release(&path);
    return error;
}

int grove_erase(struct grove *grove, struct slice key)
{
    struct btree_path path;
    int error = btree_locate(&grove->tree, key, &path);
    if (!error && path.found)
        error = btree_erase(&path);
    btree_release(&path);
    return error;
}

struct query {
    const char *name;
    uint64_t value;
    bool found;
};

static void answer(void *context, const char *name, uint64_t value)
{
    struct query *query = context;
    if (strcmp(name, query->name) == 0)
        *query = (struct query){name, value, true};
}

uint64_t grove_counter(struct grove *grove, const char *name)
{
    struct query query = {.name = name};
    pool_count(grove->pool, answer, &query);
    CHECK(query.found);
    return query.value;
}

uint64_t grove_pages(struct grove *grove)
{
    return pool_size(grove->pool) / PAGE_BYTES;
}
