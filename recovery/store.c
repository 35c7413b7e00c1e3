/* Opens and closes a store. */
#include <stdlib.h>

#include "catalog/catalog_keys.h"
#include "engines/bulk/bulk.h"
#include "engines/hot/hot.h"
#include "recovery/store_state.h"

static uint64_t or_default(uint64_t value, uint64_t fallback)
{
    return value ? value : fallback;
}

static struct store_options with_defaults(struct store_options options)
{
    options.pool_bytes = or_default(options.pool_bytes, 256 * MIB);
    options.hot_max_bytes = or_default(options.hot_max_bytes, UINT64_MAX / 2);
    options.uncommitted_max_bytes = or_default(options.uncommitted_max_bytes, UINT64_MAX / 2);
    options.checkpoint_log_bytes = or_default(options.checkpoint_log_bytes, 64 * MIB);
    options.spill_bytes = or_default(options.spill_bytes, 16 * MIB);
    options.segment_blocks = or_default(options.segment_blocks, 2 * MIB / IO_BLOCK);
    return options;
}

static int open_engine(struct store *store, enum engine_kind kind)
{
    struct hot_options hot = {store->options.hot_max_bytes, catalog_end_key()};
    struct checkpoint_reader checkpoint;
    int error = checkpoint_reader_open(&checkpoint, store_home(store, kind));
    store->marks[kind] = checkpoint.mark;
    if (!error && store->catalog.anchor.tick < checkpoint.mark.catalog_anchor.tick)
        error = io_damaged(store->io, CATALOG_PATH, 0, "it is older than the checkpoints");
    if (!error && kind == ENGINE_HOT)
        error = hot_open(&hot, &checkpoint, &store->engines[kind]);
    else if (!error)
        error = bulk_open(store_home(store, kind), store->options.pool_bytes, &checkpoint,
                          &store->engines[kind]);
    if (kind == ENGINE_HOT)
        store->hot_checkpoint_bytes = checkpoint.offset;
    checkpoint_reader_close(&checkpoint);
    return error;
}

/* The catalog's file may be ahead of the hot checkpoint. Replay then repeats some of its changes,
 * in order and to the last, which ends in the same state. */
static int load(struct store *store)
{
    struct buffer catalog = {0};
    int error = catalog_load(store->io, &store->catalog, &catalog);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = open_engine(store, kind);
    struct engine *hot = store->engines[ENGINE_HOT];
    if (!error)
        error = hot->ops->replay(hot, store->marks[ENGINE_HOT].time, buffer_slice(&catalog));
    buffer_free(&catalog);
    return error;
}

static int start_manager(struct store *store, const struct replay_result *replayed)
{
    struct manager *manager = &store->manager;
    store->managed = true;
    int error = manager_init(manager, store->io, store->engines, store->logs);
    manager->feed = store->feed;
    manager->serial = replayed->serial;
    manager->catalog_changed = replayed->catalog_changed.tick;
    memcpy(manager->logged, replayed->logged, sizeof manager->logged);
    manager->uncommitted_max = store->options.uncommitted_max_bytes;
    manager->spill_home = store_home(store, ENGINE_BULK);
    manager->spill_bytes = store->options.spill_bytes;
    manager->check_hot = store->options.check_hot;
    manager->pipeline.delay = store->options.sync_delay;
    manager->is_replica = store->options.is_replica;
    manager->make_room = store_make_room;
    if (error || store->options.manual)
        return error;
    error = pipeline_start(&manager->pipeline);
    return error ? error : store_start_upkeep(store);
}

static int recover(struct store *store, struct io *io, struct store_options options)
{
    *store = (struct store){.io = io, .options = with_defaults(options)};
    pthread_mutex_init(&store->saving, NULL);

    struct replay_result replayed;
    int error = store_ensure(io, &store->options);
    if (!error)
        error = load(store);
    if (!error)
        error = store_replay(store, &replayed);
    if (!error)
        error = bulk_end_replay(store->engines[ENGINE_BULK]);
    if (!error)
        error = store_restore_reserve(store);
    if (!error)
        error = start_manager(store, &replayed);
    if (error)
        store_shut(store);
    return error;
}

int store_open(struct io *io, const struct store_options *options, struct store **out)
{
    int error = io_lock(io);
    if (error)
        return error;
    struct store *store = malloc(sizeof *store);
    error = store ? recover(store, io, *options) : -ENOMEM;
    if (error)
        free(store);
    else
        *out = store;
    return error;
}

/* Memory that was charged before, as for unread replies, is refunded afterwards. */
int store_reopen(struct store *store, uint64_t first_dropped)
{
    struct manager *manager = &store->manager;
    struct store_options options = store->options;
    options.first_dropped = first_dropped;
    options.is_replica = true;
    uint64_t uncommitted = manager->uncommitted, conflicts = manager->conflicts;
    uint64_t commits[COUNT_OF(manager->commits)];
    for (size_t i = 0; i < COUNT_OF(commits); i++)
        commits[i] = manager->commits[i];
    int error = recover(store, store->io, options);
    manager->uncommitted += uncommitted;
    manager->conflicts += conflicts;
    for (size_t i = 0; i < COUNT_OF(commits); i++)
        manager->commits[i] += commits[i];
    return error;
}

void store_shut(struct store *store)
{
    store_stop_upkeep(store);
    if (store->managed)
        manager_destroy(&store->manager);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        log_close(store->logs[kind]);
        if (store->engines[kind])
            store->engines[kind]->ops->close(store->engines[kind]);
    }
    feed_close(store->feed);
}

void store_abandon(struct store *store)
{
    store_shut(store);
    free(store);
}

int store_close(struct store *store)
{
    struct manager *manager = &store->manager;
    store_stop_upkeep(store);
    int error = pipeline_wait(&manager->pipeline, (hot_time){manager->pipeline.visible});
    /* From here on a failure only leaves more log for the next start. */
    int tidy_error = error ? error : manager_collect(manager);
    for (int kind = 0; !tidy_error && kind < ENGINE_COUNT; kind++) {
        if (manager->logged[kind] > store->marks[kind].time)
            tidy_error = store_checkpoint(store, kind);
        log_shrink(store->logs[kind]);
    }
    if (!error)
        error = manager->pipeline.failure;
    store_abandon(store);
    return error;
}

struct manager *store_manager(struct store *store)
{
    return &store->manager;
}

void store_count(struct store *store, counter_visitor *visit, void *context)
{
    manager_count(&store->manager, visit, context);
    visit(context, "checkpoints.hot", store->checkpoints[ENGINE_HOT]);
    visit(context, "checkpoints.bulk", store->checkpoints[ENGINE_BULK]);
    visit(context, "changes.cursor", manager_durable(&store->manager).tick);
    feed_count(store->feed, visit, context);
    visit(context, "recovery.replayed", store->replayed);
    visit(context, "recovery.dropped", store->dropped);
}
