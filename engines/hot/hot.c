/* The hot engine's operations, counters, start and end. */
#include <stdlib.h>

#include "engines/hot/hot_state.h"

static engine_time now(struct engine *engine)
{
    return hot_of(engine)->now;
}

static uint64_t room(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    return hot->options.memory_max - min_u64(hot->memory, hot->options.memory_max);
}

static int checkpoint_begin(struct engine *engine)
{
    hot_of(engine)->checkpoint_time = now(engine);
    return 0;
}

static void checkpoint_end(UNUSED struct engine *engine, UNUSED bool published)
{
}

static uint64_t checkpoint_cost(struct engine *engine)
{
    return hot_of(engine)->live_bytes;
}

static uint64_t size(struct engine *engine)
{
    return hot_of(engine)->memory;
}

static int do_nothing(UNUSED struct engine *engine)
{
    return 0;
}

/* A checkpoint that fails is thrown away whole, so none can spoil a later one. */
static int failure(UNUSED struct engine *engine)
{
    return 0;
}

static void count(struct engine *engine, counter_visitor *visit, void *context)
{
    struct hot *hot = hot_of(engine);
    visit(context, "hot.bytes", hot->memory);
    visit(context, "hot.bytes_max", hot->options.memory_max);
    visit(context, "hot.heap_bytes", hot->heap.bytes);
    visit(context, "hot.keys", hot->keys);
    visit(context, "hot.graveyard", hot->graves);
    visit(context, "hot.burials", hot->burials);
    visit(context, "hot.collector_visits", hot->visits);
}

static void close_engine(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    while (hot->retired.count)
        hot_queue_free_front(&hot->retired, &hot->heap);
    hot_index_destroy(&hot->index);
    hot_heap_destroy(&hot->heap);
    free(hot->keepers);
    free(hot->staged);
    free(hot);
}

static const struct engine_ops hot_ops = {
    .get = hot_get,
    .scan = hot_scan,
    .changed = hot_changed,
    .scan_changed = hot_scan_changed,
    .now = now,
    .pre_commit = hot_pre_commit,
    .post_commit = hot_post_commit,
    .abort = hot_abort,
    .room = room,
    .size = size,
    .trim = do_nothing,
    .write_back = do_nothing,
    .replay = hot_replay,
    .collect = hot_collect,
    .checkpoint_begin = checkpoint_begin,
    .checkpoint_write = hot_checkpoint_write,
    .checkpoint_end = checkpoint_end,
    .checkpoint_cost = checkpoint_cost,
    .failure = failure,
    .count = count,
    .close = close_engine,
};

int hot_open(const struct hot_options *options, struct checkpoint_reader *checkpoint,
             struct engine **out)
{
    struct hot *hot = calloc(1, sizeof *hot);
    if (!hot)
        return -ENOMEM;
    hot->engine.ops = &hot_ops;
    hot->options = *options;
    pthread_mutex_init(&hot->writer, NULL);
    hot_heap_init(&hot->heap);
    hot_index_init(&hot->index, sizeof(struct hot_slot), &hot->heap, &hot->retired);
    skiplist_init(&hot->graveyard, sizeof(struct hot_slot));
    int error = hot_load(hot, checkpoint);
    if (error)
        close_engine(&hot->engine);
    else
        *out = &hot->engine;
    return error;
}
