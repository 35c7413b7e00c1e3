/* The bulk engine's reads, checkpoints, start and end. */
#include <stdlib.h>

#include "base/epoch.h"
#include "engines/bulk/bulk_state.h"

int bulk_reject(struct bulk *bulk, const char *what)
{
    return io_damaged(bulk->home.io, "bulk/pages", 0, "a %s in the tree makes no sense", what);
}

/* One call's reading of the main tree. */
struct reading {
    struct bulk *bulk;
    engine_time time;
    const struct doom *dooms;
    item_visitor *visit;
    void *context;
};

/* A doom that comes later is younger than the reader's time, so without one it needs no epoch. */
static struct reading start_reading(struct engine *engine, engine_time time)
{
    struct reading reading = {.bulk = bulk_of(engine), .time = time};
    if (!reading.bulk->dooms)
        return reading;
    epoch_enter();
    reading.dooms = reading.bulk->dooms;
    if (!reading.dooms)
        epoch_leave();
    return reading;
}

static int end_reading(const struct reading *reading, int status)
{
    if (reading->dooms)
        epoch_leave();
    return status;
}

/* Follows the deltas from the tuple in `bytes` back to the reading's time. The value then points
 * into `bytes` or `scratch`. Returns -ENOENT if the key had none at that time. */
static int value_at(const struct reading *reading, struct slice key, struct slice bytes,
                    struct btree_value *scratch, struct slice *value)
{
    struct bulk *bulk = reading->bulk;
    struct tuple tuple;
    for (engine_time newer = UINT64_MAX;; newer = tuple.time) {
        if (!tuple_decode(bytes, &tuple) || tuple.time >= newer)
            return bulk_reject(bulk, "tuple");
        if (tuple.time <= reading->time) {
            engine_time doomed = doom_time(reading->dooms, key, tuple.time);
            *value = tuple.value;
            return tuple.flags & TUPLE_DELETED || (doomed && doomed <= reading->time) ? -ENOENT : 0;
        }
        if (!(tuple.flags & TUPLE_HAS_DELTA))
            return -ENOENT;
        uint8_t place[DELTA_KEY_SIZE];
        struct delta delta;
        int error = btree_get(&bulk->deltas, delta_key(place, tuple.time, tuple.sequence), scratch);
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
    struct reading reading = start_reading(engine, time);
    struct btree_value stored;
    struct slice found = {0};
    int error = btree_get(&reading.bulk->main, key, &stored);
    if (!error)
        error = value_at(&reading, key, slice_of(stored.data, stored.size), &stored, &found);
    value->size = error ? 0 : found.size;
    slice_copy(value->data, slice_of(found.data, value->size));
    return end_reading(&reading, error);
}

static int visit_if_present(void *context, struct slice key, struct slice tuple)
{
    struct reading *reading = context;
    struct btree_value scratch;
    struct slice value = {0};
    int error = value_at(reading, key, tuple, &scratch, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return reading->visit(reading->context, key, value);
}

static int scan(struct engine *engine, engine_time time, struct range range,
                enum direction direction, item_visitor *visit, void *context)
{
    struct reading reading = start_reading(engine, time);
    reading.visit = visit;
    reading.context = context;
    int error = btree_scan(&reading.bulk->main, range, direction, visit_if_present, &reading);
    return end_reading(&reading, error);
}

/* Returns 1, 0 or an error. */
static int is_newer(const struct reading *reading, struct slice key, struct slice bytes)
{
    struct tuple tuple;
    if (!tuple_decode(bytes, &tuple))
        return bulk_reject(reading->bulk, "tuple");
    return max_u64(tuple.time, doom_time(reading->dooms, key, tuple.time)) > reading->time;
}

static int changed(struct engine *engine, engine_time since, struct slice key)
{
    struct reading reading = start_reading(engine, since);
    struct btree_value stored;
    int status = btree_get(&reading.bulk->main, key, &stored);
    if (!status)
        status = is_newer(&reading, key, slice_of(stored.data, stored.size));
    return end_reading(&reading, status == -ENOENT ? 0 : status);
}

static int visit_if_changed(void *context, struct slice key, struct slice tuple)
{
    struct reading *reading = context;
    int status = is_newer(reading, key, tuple);
    return status > 0 ? reading->visit(reading->context, key, slice_of(NULL, 0)) : status;
}

static int scan_changed(struct engine *engine, engine_time since, struct range range,
                        item_visitor *visit, void *context)
{
    struct reading reading = start_reading(engine, since);
    reading.visit = visit;
    reading.context = context;
    int error = btree_scan(&reading.bulk->main, range, FORWARD, visit_if_changed, &reading);
    return end_reading(&reading, error);
}

static uint64_t size(struct engine *engine)
{
    return pool_size(bulk_of(engine)->pool);
}

static engine_time now(struct engine *engine)
{
    return bulk_of(engine)->now;
}

static int write_back(struct engine *engine)
{
    return pool_write_back(bulk_of(engine)->pool);
}

static int checkpoint_begin(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    pthread_mutex_lock(&bulk->writer);
    put_u32(put_u32(bulk->checkpoint_roots, bulk->main.root), bulk->deltas.root);
    int error = bulk->dooms ? -ENOSPC : pool_checkpoint_begin(bulk->pool);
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
    doom_free_all(bulk_of(engine)->dooms);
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
