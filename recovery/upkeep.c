/* A store's background work. Each kind has a thread, so that none holds up another. */
#include "engines/bulk/bulk.h"
#include "recovery/store_state.h"
#include "txn/move.h"

#define COLLECT_PAUSE (20 * MILLISECOND)
#define PREPARE_PAUSE (20 * MILLISECOND)
#define WRITE_BACK_PAUSE (10 * MILLISECOND)
#define ABSORB_PAUSE (50 * MILLISECOND)
#define FEED_PAUSE (50 * MILLISECOND)
#define MOVE_PAUSE (200 * MILLISECOND)
#define CHECKPOINT_PAUSE (200 * MILLISECOND)
/* What failed once, as on a full disk, would fail again at once and fill the daemon's log. */
#define FAILURE_PAUSE (5 * SECOND)

static int prepare_logs(struct store *store)
{
    int error = 0;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        error = log_prepare(store->logs[kind], store->options.checkpoint_log_bytes);
        if (log_failure(store->logs[kind]))
            pipeline_fail(&store->manager.pipeline, log_failure(store->logs[kind]));
    }
    return error;
}

static void collect(void *context)
{
    struct store *store = context;
    if (!store->manager.pipeline.failure && clock_steady() >= store->collect_after &&
        manager_collect(&store->manager))
        store->collect_after = clock_steady() + FAILURE_PAUSE;
}

/* One run lasts as long as a writer fills segments as fast as they are made. */
static void prepare(void *context)
{
    struct store *store = context;
    if (!store->manager.pipeline.failure && clock_steady() >= store->prepare_after &&
        prepare_logs(store))
        store->prepare_after = clock_steady() + FAILURE_PAUSE;
}

static void write_back(void *context)
{
    struct store *store = context;
    struct engine *bulk = store->engines[ENGINE_BULK];
    int status = clock_steady() >= store->write_back_after;
    while (status > 0 && !store->manager.pipeline.failure && !store->cleaner.stopping)
        status = bulk->ops->write_back(bulk);
    if (status < 0)
        store->write_back_after = clock_steady() + FAILURE_PAUSE;
}

static void absorb(void *context)
{
    struct store *store = context;
    if (store->manager.pipeline.failure || clock_steady() < store->absorb_after)
        return;
    int error = manager_absorb(&store->manager);
    if (error)
        store->absorb_after = clock_steady() + FAILURE_PAUSE;
    /* Without a checkpoint the log would grow for ever. */
    if (error && !io_is_shortage(error))
        pipeline_fail(&store->manager.pipeline, error);
}

static int write_feed(struct store *store)
{
    int error = feed_upkeep(store->feed);
    if (error && !io_is_shortage(error))
        pipeline_fail(&store->manager.pipeline, error);
    return error;
}

static void feed(void *context)
{
    struct store *store = context;
    if (!store->manager.pipeline.failure && clock_steady() >= store->feed_after &&
        write_feed(store))
        store->feed_after = clock_steady() + FAILURE_PAUSE;
}

static bool is_stopping(void *context)
{
    return ((struct ticker *)context)->stopping;
}

/* Takes up the moves that a crash, an error or an interrupted user has left. */
static void resume_moves(void *context)
{
    struct store *store = context;
    struct manager *manager = &store->manager;
    engine_time catalog = manager->catalog_changed;
    if (manager_refusal(manager) || manager->movers || clock_steady() < store->move_after ||
        catalog + 1 == store->moves_settled)
        return;
    if (move_resume_all(manager, (struct interruption){is_stopping, &store->mover}))
        store->move_after = clock_steady() + FAILURE_PAUSE;
    else
        store->moves_settled = catalog + 1;
}

/* Waiting until the log is as large as the checkpoint keeps the cost of checkpoints in proportion
 * to the log that they retire. */
static bool is_due(struct store *store, enum engine_kind kind)
{
    struct engine *engine = store->engines[kind];
    uint64_t size = log_size(store->logs[kind]);
    /* Runs are a little smaller than the pages that they fill, and would never outweigh them. */
    uint64_t runs = kind == ENGINE_BULK ? bulk_absorbed_bytes(engine) : 0;
    return size + runs >= store->options.checkpoint_log_bytes &&
           size + 2 * runs >= engine->ops->checkpoint_cost(engine);
}

static int first_error(int error, int later)
{
    return error ? error : later;
}

/* No part waits for another to succeed. */
static int save(struct store *store)
{
    pthread_mutex_lock(&store->saving);
    int error = store_keep_reserve(store, false);
    pthread_mutex_unlock(&store->saving);
    error = first_error(error, store_save_catalog(store));
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (is_due(store, kind))
            error = first_error(error, store_checkpoint(store, kind));
    }
    return error;
}

static void checkpoint(void *context)
{
    struct store *store = context;
    if (!store->manager.pipeline.failure && clock_steady() >= store->checkpoint_after &&
        save(store))
        store->checkpoint_after = clock_steady() + FAILURE_PAUSE;
}

int store_upkeep(struct store *store)
{
    if (store->manager.pipeline.failure)
        return store->manager.pipeline.failure;
    int error = manager_collect(&store->manager);
    error = first_error(error, manager_absorb(&store->manager));
    struct engine *bulk = store->engines[ENGINE_BULK];
    int status = bulk->ops->write_back(bulk);
    error = first_error(error, status < 0 ? status : 0);
    error = first_error(error, prepare_logs(store));
    error = first_error(error, write_feed(store));
    return first_error(error, save(store));
}

int store_start_upkeep(struct store *store)
{
    int error = ticker_start(&store->collector, "collector", COLLECT_PAUSE, collect, store);
    if (!error)
        error = ticker_start(&store->preparer, "preparer", PREPARE_PAUSE, prepare, store);
    if (!error)
        error =
            ticker_start(&store->checkpointer, "checkpointer", CHECKPOINT_PAUSE, checkpoint, store);
    if (!error)
        error = ticker_start(&store->cleaner, "cleaner", WRITE_BACK_PAUSE, write_back, store);
    if (!error)
        error = ticker_start(&store->absorber, "absorber", ABSORB_PAUSE, absorb, store);
    if (!error)
        error = ticker_start(&store->feeder, "feeder", FEED_PAUSE, feed, store);
    /* A store that is opened just to be read stays as it is. */
    if (!error && !store->options.must_exist)
        error = ticker_start(&store->mover, "mover", MOVE_PAUSE, resume_moves, store);
    return error;
}

void store_stop_upkeep(struct store *store)
{
    ticker_stop(&store->mover);
    ticker_stop(&store->feeder);
    ticker_stop(&store->absorber);
    ticker_stop(&store->checkpointer);
    ticker_stop(&store->preparer);
    ticker_stop(&store->collector);
    ticker_stop(&store->cleaner);
}
