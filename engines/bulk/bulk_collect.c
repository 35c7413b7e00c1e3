/* Takes the versions that no snapshot sees out of the trees. */
#include "base/epoch.h"
#include "engines/bulk/bulk_state.h"

enum {
    ITEMS_PER_TURN = 64, /* before commits get the writer's lock again */
};

struct sweep {
    struct bulk *bulk;
    int left; /* items, in this turn */
};

/* Erases the key's tuple, unless a commit after `time` has written the key again. */
static int erase_tuple(struct bulk *bulk, struct slice key, engine_time time)
{
    struct btree_path path;
    struct tuple tuple;
    int error = btree_locate(&bulk->main, key, &path);
    if (!error && path.found && !tuple_decode(btree_path_value(&path), &tuple))
        error = bulk_reject(bulk, "tuple");
    else if (!error && path.found && tuple.time <= time)
        error = btree_erase(&path);
    btree_release(&path);
    return error;
}

static int drop_delta(void *context, struct slice key, struct slice value)
{
    struct sweep *sweep = context;
    struct delta delta;
    if (key.size != DELTA_KEY_SIZE || !delta_decode(value, &delta))
        return bulk_reject(sweep->bulk, "delta");
    int error = bulk_reserve_for_collecting(sweep->bulk);
    if (!error && delta.deleted_key.size)
        error = erase_tuple(sweep->bulk, delta.deleted_key, delta_key_time(key));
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
static int collect_deltas(struct bulk *bulk, engine_time oldest)
{
    uint8_t end[DELTA_KEY_SIZE];
    struct range range = {.high = delta_key(end, oldest + 1, 0)};
    struct sweep sweep = {.bulk = bulk};
    int error = 0;
    while (!error && sweep.left == 0) {
        sweep.left = ITEMS_PER_TURN;
        pthread_mutex_lock(&bulk->writer);
        if (bulk->collected < min_u64(oldest, bulk->newest_delta))
            error = btree_scan(&bulk->deltas, range, FORWARD, drop_delta, &sweep);
        if (!error && sweep.left)
            bulk->collected = oldest;
        pthread_mutex_unlock(&bulk->writer);
    }
    return error;
}

struct erasure {
    struct bulk *bulk;
    const struct doom *doom;
};

static int erase_doomed(void *context, struct slice key, UNUSED struct slice tuple)
{
    struct erasure *erasure = context;
    if (slice_compare(key, erasure->doom->last) > 0)
        return VISIT_STOP;
    return erase_tuple(erasure->bulk, key, erasure->doom->time - 1);
}

/* A reader may hold a copy of an erased tuple, so the list stays whole until all of it can go. */
static int collect_dooms(struct bulk *bulk, engine_time oldest)
{
    int error = 0;
    pthread_mutex_lock(&bulk->writer);
    struct doom *dooms = bulk->dooms;
    for (struct doom *doom = dooms; !error && doom; doom = doom->next) {
        if (doom->erased || doom->time > oldest)
            continue;
        error = btree_scan(&bulk->main, (struct range){.low = doom->first}, FORWARD, erase_doomed,
                           &(struct erasure){bulk, doom});
        doom->erased = !error;
    }
    bool finished = dooms && doom_count(dooms) == 0;
    if (finished)
        bulk->dooms = NULL;
    pthread_mutex_unlock(&bulk->writer);
    if (finished) {
        epoch_wait();
        doom_free_all(dooms);
    }
    return error;
}

int bulk_collect(struct engine *engine, const struct horizon *horizon)
{
    int error = collect_dooms(bulk_of(engine), horizon_oldest(horizon));
    return error ? error : collect_deltas(bulk_of(engine), horizon_oldest(horizon));
}
