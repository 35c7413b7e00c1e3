/* Puts versions into the trees, and takes them out again. */
#include "engines/bulk/bulk_state.h"

enum {
    /* Free places that only a commit that makes room may use. */
    RESERVED_PAGES = 128,
    DELTAS_PER_TURN = 64, /* before commits get the writer's lock again */
};

int bulk_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time)
{
    struct bulk *bulk = bulk_of(engine);
    uint64_t count = 0;
    struct slice rest = changes;
    for (struct change change; changes_next(&rest, &change);)
        count++;
    /* A key changes its leaf and may change that leaf's parent. Pages may be left half full. */
    uint64_t added = divide_up(2 * changes.size, PAGE_BYTES) + BTREE_DEPTH_MAX;
    pthread_mutex_lock(&bulk->writer);
    int error = pool_reserve(bulk->pool, 2 * count, added + (frees ? 0 : RESERVED_PAGES));
    if (error)
        pthread_mutex_unlock(&bulk->writer);
    else
        bulk->staged = changes;
    *time = bulk->now + 1;
    return error;
}

uint64_t bulk_room(struct engine *engine)
{
    uint64_t kept = RESERVED_PAGES + 2 * BTREE_DEPTH_MAX;
    return (max_u64(pool_free_places(bulk_of(engine)->pool), kept) - kept) * PAGE_BYTES / 2;
}

void bulk_abort(struct engine *engine)
{
    pthread_mutex_unlock(&bulk_of(engine)->writer);
}

static int store_tuple(struct btree_path *path, const struct tuple *tuple)
{
    uint8_t bytes[PAGE_ITEM_MAX];
    return btree_store(path, tuple_encode(bytes, tuple));
}

static int keep_replaced(struct bulk *bulk, const struct btree_path *replaced,
                         const struct tuple *tuple)
{
    struct delta delta = {.replaced = btree_path_value(replaced)};
    if (tuple->flags & TUPLE_DELETED)
        delta.deleted_key = replaced->key;
    uint8_t key[DELTA_KEY_SIZE], bytes[PAGE_ITEM_MAX];
    struct btree_path path;
    int error = btree_locate(&bulk->deltas, delta_key(key, tuple->time, tuple->sequence), &path);
    if (!error)
        error = btree_store(&path, delta_encode(bytes, &delta));
    btree_release(&path);
    bulk->newest_delta = tuple->time;
    return error;
}

/* The delta goes in first: a reader that meets the new tuple must find it. */
static int install(struct bulk *bulk, const struct change *change, engine_time time,
                   uint32_t sequence)
{
    struct btree_path path;
    int error = btree_locate(&bulk->main, change->key, &path);
    struct tuple tuple = {
        .flags = (change->deleted ? TUPLE_DELETED : 0) | (path.found ? TUPLE_HAS_DELTA : 0),
        .time = time,
        .sequence = sequence,
        .value = change->value,
    };
    if (!error && path.found)
        error = keep_replaced(bulk, &path, &tuple);
    if (!error && (path.found || !change->deleted))
        error = store_tuple(&path, &tuple);
    btree_release(&path);
    return error;
}

int bulk_post_commit(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    int error = 0;
    uint32_t sequence = 0;
    for (struct change change; !error && changes_next(&bulk->staged, &change);)
        error = install(bulk, &change, bulk->now + 1, sequence++);
    if (!error)
        bulk->now++;
    pthread_mutex_unlock(&bulk->writer);
    return error;
}

int bulk_replay(struct engine *engine, engine_time time, struct slice changes)
{
    struct bulk *bulk = bulk_of(engine);
    int error = 0;
    for (struct change change; !error && changes_next(&changes, &change);) {
        struct btree_path path;
        error = btree_locate(&bulk->main, change.key, &path);
        if (!error && !change.deleted)
            error = store_tuple(&path, &(struct tuple){.time = time, .value = change.value});
        else if (!error && path.found)
            error = btree_erase(&path);
        btree_release(&path);
    }
    bulk->now = time;
    return error;
}

/* Removes the key's tombstone, unless a later commit has written the key again. */
static int drop_tombstone(struct bulk *bulk, struct slice key, engine_time time)
{
    struct btree_path path;
    struct tuple tuple;
    int error = btree_locate(&bulk->main, key, &path);
    if (!error && path.found && !tuple_decode(btree_path_value(&path), &tuple))
        error = bulk_reject(bulk, "tuple");
    else if (!error && path.found && tuple.time == time)
        error = btree_erase(&path);
    btree_release(&path);
    return error;
}

struct sweep {
    struct bulk *bulk;
    int left; /* deltas, in this turn */
};

static int drop_delta(void *context, struct slice key, struct slice value)
{
    struct sweep *sweep = context;
    struct delta delta;
    if (key.size != DELTA_KEY_SIZE || !delta_decode(value, &delta))
        return bulk_reject(sweep->bulk, "delta");
    int error = 0;
    if (delta.deleted_key.size)
        error = drop_tombstone(sweep->bulk, delta.deleted_key, delta_key_time(key));
    if (error)
        return error;
    struct btree_path path;
    error = btree_locate(&sweep->bulk->deltas, key, &path);
    if (!error)
        error = btree_erase(&path);
    btree_release(&path);
    if (error)
        return error;
    return --sweep->left ? 0 : VISIT_STOP;
}

/* A delta serves only snapshots before its time, so all up to the oldest snapshot can go. */
int bulk_collect(struct engine *engine, const struct horizon *horizon)
{
    struct bulk *bulk = bulk_of(engine);
    engine_time oldest = horizon_oldest(horizon);
    uint8_t end[DELTA_KEY_SIZE];
    struct range range = {.high = delta_key(end, oldest + 1, 0)};
    struct sweep sweep = {.bulk = bulk};
    int error = 0;
    while (!error && sweep.left == 0) {
        sweep.left = DELTAS_PER_TURN;
        pthread_mutex_lock(&bulk->writer);
        if (bulk->collected < min_u64(oldest, bulk->newest_delta))
            error = btree_scan(&bulk->deltas, range, FORWARD, drop_delta, &sweep);
        if (!error && sweep.left)
            bulk->collected = oldest;
        pthread_mutex_unlock(&bulk->writer);
    }
    return error;
}
