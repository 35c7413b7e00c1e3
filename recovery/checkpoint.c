/* Checkpoints, and saving the catalog. Neither may hold a commit that is not durable in both logs:
 * recovery could not take it back. */
#include "catalog/catalog_keys.h"
#include "recovery/store_state.h"

enum {
    ABSORB_ROUNDS_MAX = 4, /* after which the checkpoint absorbs under the latch */
};

static int add_catalog_item(void *context, struct slice key, struct slice value)
{
    changes_append(context, &(struct change){key, value, false});
    return buffer_status(context);
}

static int save_catalog(struct store *store)
{
    struct manager *manager = &store->manager;
    struct engine *hot = store->engines[ENGINE_HOT];
    if (manager->catalog_changed <= store->catalog.anchor.tick)
        return 0;
    struct pin pin = {0};
    struct buffer items = {0};
    manager_pin(manager, &pin, false);
    struct catalog_stamp stamp = {store->catalog.store_id, pin.anchor, manager->serial};
    int error = hot->ops->scan(hot, pin.anchor.tick, (struct range){.high = catalog_end_key()},
                               FORWARD, add_catalog_item, &items);
    manager_unpin(manager, &pin);
    if (!error)
        error = pipeline_wait(&manager->pipeline, stamp.anchor);
    if (!error)
        error = catalog_save(store->io, &stamp, buffer_slice(&items));
    if (!error)
        store->catalog.anchor = stamp.anchor;
    buffer_free(&items);
    return error;
}

/* After a failed write or sync the disk cannot be trusted with more. */
static int stop_unless_shortage(struct store *store, int error)
{
    if (error && !io_is_shortage(error))
        pipeline_fail(&store->manager.pipeline, error);
    return error;
}

int store_save_catalog(struct store *store)
{
    pthread_mutex_lock(&store->saving);
    int error = save_catalog(store);
    pthread_mutex_unlock(&store->saving);
    return stop_unless_shortage(store, error);
}

/* Under the latch: fixes the checkpoint's state. Pins it, even on failure. */
static int begin(struct store *store, enum engine_kind kind, struct pin *pin,
                 struct checkpoint_mark *mark)
{
    struct manager *manager = &store->manager;
    struct engine *engine = store->engines[kind];
    engine_time catalog_changed = max_u64(manager->catalog_changed, store->catalog.anchor.tick);
    manager_pin(manager, pin, true);
    *mark = (struct checkpoint_mark){
        .anchor = pin->anchor,
        .time = engine->ops->now(engine),
        .serial = manager->serial,
        .log_start = pipeline_log_start(&manager->pipeline, kind),
        .other_time = manager->logged[!kind],
        .catalog_anchor = {kind == ENGINE_HOT ? catalog_changed : 0},
    };
    int error = manager->pipeline.failure;
    if (!error)
        error = feed_mark(store->feed, mark->anchor);
    return error ? error : engine->ops->checkpoint_begin(engine);
}

/* Everything short of replacing the last checkpoint. */
static int prepare(struct store *store, enum engine_kind kind, const struct checkpoint_mark *mark,
                   struct checkpoint_writer *writer)
{
    struct engine *engine = store->engines[kind];
    int error = checkpoint_writer_open(writer, store_home(store, kind), mark);
    if (!error)
        error = engine->ops->checkpoint_write(engine, writer);
    if (!error)
        error = checkpoint_writer_finish(writer);
    if (!error)
        error = pipeline_wait(&store->manager.pipeline, mark->anchor);
    if (!error)
        error = feed_save(store->feed);
    if (error)
        return error;
    /* The hot log is about to lose the catalog's changes, which its checkpoint leaves out. With the
     * bulk one they only help a salvage, by saying which tables are moving. */
    error = save_catalog(store);
    return kind == ENGINE_BULK && io_is_shortage(error) ? 0 : error;
}

static int write_and_publish(struct store *store, enum engine_kind kind,
                             const struct checkpoint_mark *mark)
{
    struct engine *engine = store->engines[kind];
    struct checkpoint_writer writer;
    int error = prepare(store, kind, mark, &writer);
    int fatal = engine->ops->failure(engine);
    if (!error)
        fatal = error = checkpoint_writer_publish(&writer);
    if (!error && kind == ENGINE_HOT)
        store->hot_checkpoint_bytes = writer.offset;
    checkpoint_writer_close(&writer);
    /* A restart might find either checkpoint now, so what both refer to must stay as it is. */
    if (fatal)
        pipeline_fail(&store->manager.pipeline, fatal);
    else
        engine->ops->checkpoint_end(engine, !error);
    return error;
}

/* Called with the latch and `saving` held. Other commits go on meanwhile unless it `keeps_latch`.
 */
static int take_checkpoint(struct store *store, enum engine_kind kind, bool keeps_latch)
{
    struct pin pin = {0};
    struct checkpoint_mark mark;
    int error = begin(store, kind, &pin, &mark);
    if (!keeps_latch)
        pthread_mutex_unlock(&store->manager.latch);
    /* The bulk engine saves pages, not a snapshot. */
    if (kind == ENGINE_BULK)
        manager_unpin(&store->manager, &pin);
    if (!error)
        error = write_and_publish(store, kind, &mark);
    if (kind == ENGINE_HOT)
        manager_unpin(&store->manager, &pin);
    if (!error) {
        store->marks[kind] = mark;
        store->checkpoints[kind]++;
        error = log_retire(store->logs[kind], mark.log_start,
                           store->options.checkpoint_log_bytes * 3 / 2);
    }
    return stop_unless_shortage(store, error);
}

int store_checkpoint_latched(struct store *store, enum engine_kind kind)
{
    return take_checkpoint(store, kind, true);
}

/* Of large commits, only a TXN_ALONE one can come between absorbing and taking the latch. */
static int latch_without_layer(struct manager *manager)
{
    pthread_mutex_lock(&manager->large);
    int error;
    for (int round = 1; !(error = manager_absorb(manager)); round++) {
        pthread_mutex_lock(&manager->latch);
        if (!manager_is_absorbing(manager) || round == ABSORB_ROUNDS_MAX)
            break;
        pthread_mutex_unlock(&manager->latch);
    }
    pthread_mutex_unlock(&manager->large);
    return error;
}

int store_checkpoint(struct store *store, enum engine_kind kind)
{
    int error = kind == ENGINE_BULK ? latch_without_layer(&store->manager)
                                    : -pthread_mutex_lock(&store->manager.latch);
    if (error)
        return stop_unless_shortage(store, error);
    pthread_mutex_lock(&store->saving);
    error = take_checkpoint(store, kind, false);
    pthread_mutex_unlock(&store->saving);
    return error;
}
