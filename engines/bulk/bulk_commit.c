/* Puts versions into the trees. */
#include "engines/bulk/bulk_state.h"

void bulk_abort(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    doom_free_all(bulk->staged_dooms);
    bulk->staged_dooms = NULL;
    pthread_mutex_unlock(&bulk->writer);
}

int bulk_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time)
{
    struct bulk *bulk = bulk_of(engine);
    pthread_mutex_lock(&bulk->writer);
    bulk->staged = changes;
    *time = bulk->now + 1;
    int error = bulk_reserve(bulk, changes, frees);
    if (error)
        bulk_abort(engine);
    return error;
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
    bulk->newest_delta = max_u64(bulk->newest_delta, tuple->time);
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

/* A doomed key that is written again first gets the tombstone that it was spared. */
static int bury_if_doomed(struct bulk *bulk, struct slice key)
{
    struct btree_value stored;
    struct tuple tuple;
    int error = doom_time(bulk->dooms, key, 0) ? btree_get(&bulk->main, key, &stored) : -ENOENT;
    if (error)
        return error == -ENOENT ? 0 : error;
    if (!tuple_decode(slice_of(stored.data, stored.size), &tuple))
        return bulk_reject(bulk, "tuple");
    engine_time time = doom_time(bulk->dooms, key, tuple.time);
    struct change deletion = {.key = key, .deleted = true};
    return time ? install(bulk, &deletion, time, --bulk->late_sequence) : 0;
}

static void publish_dooms(struct bulk *bulk)
{
    struct doom **end = &bulk->staged_dooms;
    while (*end)
        end = &(*end)->next;
    *end = bulk->dooms;
    bulk->dooms = bulk->staged_dooms;
    bulk->staged_dooms = NULL;
}

int bulk_post_commit(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    int error = 0;
    uint32_t sequence = 0;
    for (struct change change; !error && changes_next(&bulk->staged, &change);) {
        if (doom_time(bulk->staged_dooms, change.key, 0))
            continue;
        error = bury_if_doomed(bulk, change.key);
        if (!error)
            error = install(bulk, &change, bulk->now + 1, sequence++);
    }
    if (error) {
        bulk_abort(engine);
        return error;
    }
    if (bulk->staged_dooms)
        publish_dooms(bulk);
    bulk->now++;
    pthread_mutex_unlock(&bulk->writer);
    return 0;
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
