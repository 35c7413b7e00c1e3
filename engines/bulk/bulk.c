/* The bulk engine's checkpoints, start and end. */
#include <stdlib.h>

#include "engines/bulk/bulk_state.h"

int bulk_reject(struct bulk *bulk, const char *what)
{
    return io_damaged(bulk->home.io, "bulk/pages", 0, "a %s in the tree makes no sense", what);
}

static uint64_t size(struct engine *engine)
{
    return pool_size(bulk_of(engine)->pool);
}

static engine_time now(struct engine *engine)
{
    return bulk_of(engine)->now;
}

static bool is_absorbing(struct engine *engine)
{
    return bulk_of(engine)->layer;
}

static int write_back(struct engine *engine)
{
    return pool_write_back(bulk_of(engine)->pool);
}

static int checkpoint_begin(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    int error = bulk_absorb(engine);
    if (error)
        return error;
    bulk_lock(bulk);
    for (int tree = 0; tree < TREE_COUNT; tree++)
        put_u32(bulk->checkpoint_roots + tree * sizeof(page_id), bulk->trees[tree].root);
    layer_checkpoint_begin(bulk);
    error = bulk->dooms ? -ENOSPC : pool_checkpoint_begin(bulk->pool);
    bulk_unlock(bulk);
    return error;
}

static int checkpoint_write(struct engine *engine, struct checkpoint_writer *file)
{
    struct bulk *bulk = bulk_of(engine);
    int error = checkpoint_writer_add(
        file, slice_of(bulk->checkpoint_roots, sizeof bulk->checkpoint_roots));
    return error ? error : pool_checkpoint_write(bulk->pool, file);
}

static void checkpoint_end(struct engine *engine, bool published)
{
    pool_checkpoint_end(bulk_of(engine)->pool, published);
    if (published)
        layer_checkpoint_published(bulk_of(engine));
}

static uint64_t checkpoint_cost(struct engine *engine)
{
    return pool_checkpoint_cost(bulk_of(engine)->pool);
}

static int failure(struct engine *engine)
{
    return pool_failure(bulk_of(engine)->pool);
}

static void count(struct engine *engine, counter_visitor *visit, void *context)
{
    struct bulk *bulk = bulk_of(engine);
    pool_count(bulk->pool, visit, context);
    visit(context, "bulk.inlined", bulk->inlined);
    visit(context, "bulk.buried", bulk->burials);
    visit(context, "bulk.instant_commits", bulk->layers);
    visit(context, "bulk.absorbing", is_absorbing(engine));
}

static void close_engine(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    doom_free_all(bulk->dooms);
    layer_release(bulk->layer);
    layer_collect(bulk);
    spill_clear(&bulk->previewed);
    pool_close(bulk->pool);
    free(bulk->kept.ids);
    free(bulk);
}

static const struct engine_ops bulk_ops = {
    .get = bulk_get,
    .prefetch = bulk_prefetch,
    .misses = btree_lone_misses,
    .scan = bulk_scan,
    .changed = bulk_changed,
    .scan_changed = bulk_scan_changed,
    .now = now,
    .pre_commit = bulk_pre_commit,
    .pre_commit_spill = bulk_pre_commit_spill,
    .absorb = bulk_absorb,
    .is_absorbing = is_absorbing,
    .post_commit = bulk_post_commit,
    .abort = bulk_abort,
    .room = bulk_room,
    .size = size,
    .trim = bulk_trim,
    .replay = bulk_replay,
    .collect = bulk_collect,
    .write_back = write_back,
    .checkpoint_begin = checkpoint_begin,
    .checkpoint_write = checkpoint_write,
    .checkpoint_end = checkpoint_end,
    .checkpoint_cost = checkpoint_cost,
    .failure = failure,
    .count = count,
    .close = close_engine,
};

static int load_roots(struct bulk *bulk, struct checkpoint_reader *checkpoint)
{
    struct slice frame;
    int error = checkpoint_reader_next(checkpoint, &frame);
    if (error)
        return error;
    if (frame.size != sizeof bulk->checkpoint_roots)
        return checkpoint_reader_reject(checkpoint);
    for (int tree = 0; tree < TREE_COUNT; tree++)
        bulk->trees[tree].root = get_u32(frame.data + tree * sizeof(page_id));
    bulk->now = checkpoint->mark.time;
    bulk->graveyard_stale = true;
    return 0;
}

static void init_locks(struct bulk *bulk)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&bulk->latch, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    pthread_mutex_init(&bulk->writer, NULL);
    pthread_mutex_init(&bulk->turnstile, NULL);
    pthread_mutex_init(&bulk->absorbing, NULL);
    pthread_mutex_init(&bulk->layer_mutex, NULL);
}

int bulk_open(struct engine_home home, uint64_t pool_bytes, struct checkpoint_reader *checkpoint,
              struct engine **out)
{
    struct bulk *bulk = calloc(1, sizeof *bulk);
    if (!bulk)
        return -ENOMEM;
    bulk->engine.ops = &bulk_ops;
    bulk->home = home;
    init_locks(bulk);
    int error = checkpoint ? load_roots(bulk, checkpoint) : 0;
    if (!error)
        error = pool_open(home, pool_bytes, checkpoint, &bulk->pool);
    for (int tree = 0; !error && tree < TREE_COUNT; tree++) {
        bulk->trees[tree].pool = bulk->pool;
        bulk->trees[tree].latch = &bulk->latch;
        error = checkpoint ? 0 : btree_create(&bulk->trees[tree]);
    }
    if (error)
        close_engine(&bulk->engine);
    else
        *out = &bulk->engine;
    return error;
}
