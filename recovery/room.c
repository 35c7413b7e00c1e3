/* Makes room for a commit that lacks it. All of this runs under the commit latch. */
#include "recovery/store_state.h"

#define DRAINING_MAX (2 * SECOND)

enum {
    ROUNDS_MAX = 8,
};

/* Gives up after a while: the committer tells its waiters, and one may need a lock of our caller.
 */
static bool drain(struct pipeline *pipeline)
{
    hot_time newest = {pipeline->visible};
    if (!pipeline->threaded)
        return pipeline_wait(pipeline, newest) == 0;
    pipeline_hurry(pipeline);
    uint64_t deadline = clock_steady() + DRAINING_MAX;
    while (pipeline->durable < newest.tick && !pipeline->failure && clock_steady() < deadline)
        nanosleep(&(struct timespec){.tv_nsec = 200 * MICROSECOND}, NULL);
    return pipeline->durable == newest.tick && !pipeline->failure;
}

static uint64_t available(struct store *store)
{
    uint64_t bytes = 0;
    return io_available(store->io, &bytes) ? 0 : bytes;
}

/* Frees what it can at once, and says whether a checkpoint would free more. */
static bool trim(struct store *store, enum engine_kind kind)
{
    struct engine *engine = store->engines[kind];
    log_shrink(store->logs[kind]);
    bool has_shrunk =
        kind == ENGINE_HOT && engine->ops->size(engine) + IO_BLOCK < store->hot_checkpoint_bytes;
    return engine->ops->trim(engine) > 0 || has_shrunk || log_spans_segments(store->logs[kind]);
}

/* Returns whether it took one. */
static bool checkpoint_if_useful(struct store *store, enum engine_kind kind)
{
    if (!trim(store, kind))
        return false;
    if (available(store) < store_reserve_wanted(store) && store_release_reserve(store))
        return false;
    return store_checkpoint_latched(store, kind) == 0;
}

/* Collecting needs free places and a checkpoint gives them, so the two take turns. */
static void free_disk(struct store *store)
{
    bool progressed = true;
    for (int round = 0; progressed && round < ROUNDS_MAX; round++) {
        int error = manager_collect(&store->manager);
        if (error && error != -ENOSPC)
            return;
        progressed = checkpoint_if_useful(store, ENGINE_BULK);
        progressed |= checkpoint_if_useful(store, ENGINE_HOT);
    }
}

void store_make_room(struct manager *manager, uint64_t bytes)
{
    struct store *store = CONTAINER_OF(manager, struct store, manager);
    if (!drain(&manager->pipeline))
        return;
    /* With that much disk it is the hot engine's memory that is short. */
    uint64_t plenty = DISK_PLENTY + 4 * bytes;
    bool disk_is_short =
        available(store) < plenty || log_allowance(store->logs[ENGINE_HOT]) < plenty;
    if (manager_collect(manager) != -ENOSPC && !disk_is_short)
        return;
    pthread_mutex_lock(&store->saving);
    free_disk(store);
    store_keep_reserve(store, true);
    pthread_mutex_unlock(&store->saving);
}
