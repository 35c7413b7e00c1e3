/* The bulk engine's reads, checkpoints, start and end. */
#include <stdlib.h>

#include "engines/bulk/bulk_state.h"

int bulk_reject(struct bulk *bulk, const char *what)
{
    return io_damaged(bulk->home.io, "bulk/pages", 0, "a %s in the tree makes no sense", what);
}

/* Follows the deltas from the tuple in `bytes` back to `time`. The value then points into `bytes`
 * or `scratch`. Returns -ENOENT if the key had none at that time. */
static int value_at(struct bulk *bulk, engine_time time, struct slice bytes,
                    struct btree_value *scratch, struct slice *value)
{
    struct tuple tuple;
    for (engine_time newer = UINT64_MAX;; newer = tuple.time) {
        if (!tuple_decode(bytes, &tuple) || tuple.time >= newer)
            return bulk_reject(bulk, "tuple");
        if (tuple.time <= time) {
            *value = tuple.value;
            return tuple.flags & TUPLE_DELETED ? -ENOENT : 0;
        }
        if (!(tuple.flags & TUPLE_HAS_DELTA))
            return -ENOENT;
        uint8_t key[DELTA_KEY_SIZE];
        struct delta delta;
        int error = btree_get(&bulk->deltas, delta_key(key, tuple.time, tuple.sequence), scratch);
        if (error && error != -ENOENT)
            return error;
        if (error || !delta_decode(slice_of(scratch->data, scratch->size), &delta))
            return bulk_reject(bulk, "delta");
        bytes = delta.replaced;
    }
}

static int get(struct engine *engine, engine_time time, struct slice key,
               struct engine_value *value)
{
    struct bulk *bulk = bulk_of(engine);
    struct btree_value stored;
    struct slice found = {0};
    int error = btree_get(&bulk->main, key, &stored);
    if (!error)
        error = value_at(bulk, time, slice_of(stored.data, stored.size), &stored, &found);
    value->size = error ? 0 : found.size;
    slice_copy(value->data, slice_of(found.data, value->size));
    return error;
}

struct scan {
    struct bulk *bulk;
    engine_time time;
    item_visitor *visit;
    void *context;
};

static int visit_if_present(void *context, struct slice key, struct slice tuple)
{
    struct scan *scan = context;
    struct btree_value scratch;
    struct slice value = {0};
    int error = value_at(scan->bulk, scan->time, tuple, &scratch, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return scan->visit(scan->context, key, value);
}

static int scan(struct engine *engine, engine_time time, struct range range,
                enum direction direction, item_visitor *visit, void *context)
{
    struct scan scan = {bulk_of(engine), time, visit, context};
    return btree_scan(&scan.bulk->main, range, direction, visit_if_present, &scan);
}

/* Returns 1, 0 or an error. */
static int newer_than(struct bulk *bulk, engine_time since, struct slice bytes)
{
    struct tuple tuple;
    return tuple_decode(bytes, &tuple) ? tuple.time > since : bulk_reject(bulk, "tuple");
}

static int changed(struct engine *engine, engine_time since, struct slice key)
{
    struct bulk *bulk = bulk_of(engine);
    struct btree_value stored;
    int error = btree_get(&bulk->main, key, &stored);
    if (error)
        return error == -ENOENT ? 0 : error;
    return newer_than(bulk, since, slice_of(stored.data, stored.size));
}

static int visit_if_changed(void *context, struct slice key, struct slice tuple)
{
    struct scan *scan = context;
    int status = newer_than(scan->bulk, scan->time, tuple);
    return status > 0 ? scan->visit(scan->context, key, slice_of(NULL, 0)) : status;
}

static int scan_changed(struct engine *engine, engine_time since, struct range range,
                        item_visitor *visit, void *context)
{
    struct scan scan = {bulk_of(engine), since, visit, context};
    return btree_scan(&scan.bulk->main, range, FORWARD, visit_if_changed, &scan);
}

static engine_time now(struct engine *engine)
{
    return bulk_of(engine)->now;
}

static int checkpoint_begin(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    pthread_mutex_lock(&bulk->writer);
    put_u32(put_u32(bulk->checkpoint_roots, bulk->main.root), bulk->deltas.root);
    int error = pool_checkpoint_begin(bulk->pool);
    pthread_mutex_unlock(&bulk->writer);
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
    pool_count(bulk_of(engine)->pool, visit, context);
}

static void close_engine(struct engine *engine)
{
    pool_close(bulk_of(engine)->pool);
    free(bulk_of(engine));
}

static const struct engine_ops bulk_ops = {
    .get = get,
    .scan = scan,
    .changed = changed,
    .scan_changed = scan_changed,
    .now = now,
    .pre_commit = bulk_pre_commit,
    .post_commit = bulk_post_commit,
    .abort = bulk_abort,
    .room = bulk_room,
    .replay = bulk_replay,
    .collect = bulk_collect,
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
    bulk->main.root = get_u32(frame.data);
    bulk->deltas.root = get_u32(frame.data + sizeof(page_id));
    bulk->now = bulk->newest_delta = checkpoint->mark.time;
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
    bulk->main.pool = bulk->deltas.pool = bulk->pool;
    bulk->main.latch = bulk->deltas.latch = &bulk->latch;
    if (!error && !checkpoint)
        error = btree_create(&bulk->main);
    if (!error && !checkpoint)
        error = btree_create(&bulk->deltas);
    if (error)
        close_engine(&bulk->engine);
    else
        *out = &bulk->engine;
    return error;
}
