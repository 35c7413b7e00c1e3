/* A store's background work. It has two threads, so that a long checkpoint stops no collection. */
#include "recovery/store_state.h"

#define COLLECT_PAUSE (20 * MILLISECOND)
#define CHECKPOINT_PAUSE (200 * MILLISECOND)
/* What failed once, as on a full disk, would fail again at once and fill the daemon's log. */
#define FAILURE_PAUSE (5 * SECOND)

static void collect(void *context)
{
    struct store *store = context;
    if (store->manager.pipeline.failure)
        return;
    uint64_t now = clock_steady();
    if (now >= store->collect_after && manager_collect(&store->manager))
        store->collect_after = now + FAILURE_PAUSE;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (now >= store->prepare_after && log_prepare(store->logs[kind]))
            store->prepare_after = now + FAILURE_PAUSE;
        if (log_failure(store->logs[kind]))
            pipeline_fail(&store->manager.pipeline, log_failure(store->logs[kind]));
    }
}

/* Waiting until the log is as large as the checkpoint keeps the cost of checkpoints in proportion
 * to the log that they retire. */
static bool is_due(struct store *store, enum engine_kind kind)
{
    struct engine *engine = store->engines[kind];
    uint64_t size = log_size(store->logs[kind]);
    return size >= store->options.checkpoint_log_bytes &&
           size >= engine->ops->checkpoint_cost(engine);
}

static void checkpoint(void *context)
{
    struct store *store = context;
    if (store->manager.pipeline.failure || clock_steady() < store->checkpoint_after)
        return;
    bool failed = store_save_catalog(store) != 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        failed |= is_due(store, kind) && store_checkpoint(store, kind);
    if (failed)
        store->checkpoint_after = clock_steady() + FAILURE_PAUSE;
}

int store_start_upkeep(struct store *store)
{
    int error = ticker_start(&store->collector, "collector", COLLECT_PAUSE, collect, store);
    if (!error)
        error =
            ticker_start(&store->checkpointer, "checkpointer", CHECKPOINT_PAUSE, checkpoint, store);
    return error;
}

void store_stop_upkeep(struct store *store)
{
    ticker_stop(&store->checkpointer);
    ticker_stop(&store->collector);
}
