/* The hot engine's reads, checkpoints, start and end. */
#include <stdlib.h>

#include "base/epoch.h"
#include "engines/hot/hot_state.h"

enum {
    FRAME_TARGET = 256 * 1024,
};

static struct hot_version *newest_version(struct skipnode *node)
{
    return atomic_load_explicit(&hot_slot(node)->newest, memory_order_acquire);
}

/* Returns NULL if the key has no value at `time`. */
static struct hot_version *version_at(struct skipnode *node, engine_time time)
{
    struct hot_version *version = newest_version(node);
    while (version && version->time > time)
        version = atomic_load_explicit(&version->older, memory_order_acquire);
    return version && !version->deleted ? version : NULL;
}

static int get(struct engine *engine, engine_time time, struct slice key,
               struct engine_value *value)
{
    epoch_enter();
    struct skipnode *node = hot_index_find(&hot_of(engine)->index, key);
    struct hot_version *version = node ? version_at(node, time) : NULL;
    if (version) {
        value->size = version->size;
        memcpy(value->data, version->data, version->size);
    }
    epoch_leave();
    return version ? 0 : -ENOENT;
}

static int scan(struct engine *engine, engine_time time, struct range range,
                enum direction direction, item_visitor *visit, void *context)
{
    struct skiplist *order = &hot_of(engine)->index.order;
    int status = 0;
    epoch_enter();
    for (struct skipnode *node = skiplist_first(order, range, direction); node && !status;
         node = skiplist_step(order, node, range, direction)) {
        struct hot_version *version = version_at(node, time);
        if (version)
            status = visit(context, skipnode_key(node), slice_of(version->data, version->size));
    }
    epoch_leave();
    return visit_result(status);
}

static int changed(struct engine *engine, engine_time since, struct slice key)
{
    epoch_enter();
    struct skipnode *node = hot_index_find(&hot_of(engine)->index, key);
    bool newer = node && newest_version(node)->time > since;
    epoch_leave();
    return newer;
}

static int scan_changed(struct engine *engine, engine_time since, struct range range,
                        item_visitor *visit, void *context)
{
    struct skiplist *order = &hot_of(engine)->index.order;
    int status = 0;
    epoch_enter();
    for (struct skipnode *node = skiplist_first(order, range, FORWARD); node && !status;
         node = skiplist_step(order, node, range, FORWARD)) {
        if (newest_version(node)->time > since)
            status = visit(context, skipnode_key(node), slice_of(NULL, 0));
    }
    epoch_leave();
    return visit_result(status);
}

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

/* One frame of a checkpoint, and the key at which the next one starts. */
struct frame {
    struct buffer changes;
    uint8_t resume[ENGINE_KEY_MAX];
    size_t resume_size;
};

static int add_to_frame(void *context, struct slice key, struct slice value)
{
    struct frame *frame = context;
    if (frame->changes.size >= FRAME_TARGET) {
        frame->resume_size = key.size;
        slice_copy(frame->resume, key);
        return VISIT_STOP;
    }
    changes_append(&frame->changes, &(struct change){key, value, false});
    return buffer_status(&frame->changes);
}

/* Reads a snapshot, so commits go on. Each frame is a scan of its own: no epoch spans a write. */
static int checkpoint_write(struct engine *engine, struct checkpoint_writer *file)
{
    struct hot *hot = hot_of(engine);
    struct frame frame = {0};
    uint8_t start[ENGINE_KEY_MAX];
    struct range rest = {.low = hot->options.first_saved_key};
    int error;
    do {
        frame.changes.size = 0;
        frame.resume_size = 0;
        error = scan(engine, hot->checkpoint_time, rest, FORWARD, add_to_frame, &frame);
        if (!error)
            error = checkpoint_writer_add(file, buffer_slice(&frame.changes));
        rest.low = slice_of(memcpy(start, frame.resume, frame.resume_size), frame.resume_size);
    } while (!error && frame.resume_size);
    buffer_free(&frame.changes);
    return error;
}

static void checkpoint_end(UNUSED struct engine *engine, UNUSED bool published)
{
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
    visit(context, "hot.bytes", hot_of(engine)->memory);
    visit(context, "hot.bytes_max", hot_of(engine)->options.memory_max);
}

static void close_engine(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    for (struct skipnode *node = hot->index.order.first[0]; node; node = skipnode_next(node)) {
        for (struct hot_version *version = newest_version(node), *older; version; version = older) {
            older = version->older;
            free(version);
        }
    }
    for (size_t i = 0; i < hot->retired.count; i++)
        free(hot->retired.items[i]);
    hot_index_destroy(&hot->index);
    free(hot->retired.items);
    free(hot->fresh.items);
    free(hot->held.items);
    free(hot->staged);
    free(hot);
}

static const struct engine_ops hot_ops = {
    .get = get,
    .scan = scan,
    .changed = changed,
    .scan_changed = scan_changed,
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
    .checkpoint_write = checkpoint_write,
    .checkpoint_end = checkpoint_end,
    .checkpoint_cost = size,
    .failure = failure,
    .count = count,
    .close = close_engine,
};

static int load(struct hot *hot, struct checkpoint_reader *checkpoint)
{
    struct slice frame;
    do {
        int error = checkpoint_reader_next(checkpoint, &frame);
        if (!error && !changes_valid(frame))
            error = checkpoint_reader_reject(checkpoint);
        if (!error)
            error = hot_replay(&hot->engine, checkpoint->mark.time, frame);
        if (error)
            return error;
    } while (frame.size);
    return 0;
}

int hot_open(const struct hot_options *options, struct checkpoint_reader *checkpoint,
             struct engine **out)
{
    struct hot *hot = calloc(1, sizeof *hot);
    if (!hot)
        return -ENOMEM;
    hot->engine.ops = &hot_ops;
    hot->options = *options;
    pthread_mutex_init(&hot->writer, NULL);
    int error = hot_index_init(&hot->index);
    if (!error)
        error = load(hot, checkpoint);
    if (error)
        close_engine(&hot->engine);
    else
        *out = &hot->engine;
    return error;
}
