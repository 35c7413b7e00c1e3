/* Writes the hot engine's checkpoint, and loads it. */
#include "engines/hot/hot_state.h"

enum {
    FRAME_TARGET = 256 * 1024,
};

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
int hot_checkpoint_write(struct engine *engine, struct checkpoint_writer *file)
{
    struct hot *hot = hot_of(engine);
    struct frame frame = {0};
    uint8_t start[ENGINE_KEY_MAX];
    struct range rest = {.low = hot->options.first_saved_key};
    int error;
    do {
        frame.changes.size = 0;
        frame.resume_size = 0;
        error = hot_scan(engine, hot->checkpoint_time, rest, FORWARD, add_to_frame, &frame);
        if (!error)
            error = checkpoint_writer_add(file, buffer_slice(&frame.changes));
        rest.low = slice_of(memcpy(start, frame.resume, frame.resume_size), frame.resume_size);
    } while (!error && frame.resume_size);
    buffer_free(&frame.changes);
    return error;
}

/* `last` is the greatest key so far. */
static int load_frame(struct hot *hot, struct checkpoint_reader *checkpoint, struct slice frame,
                      struct slice *last)
{
    uint64_t keys = 0, memory = 0, live_bytes = 0;
    for (struct change change; changes_next(&frame, &change); keys++) {
        if (change.deleted || slice_compare(*last, change.key) >= 0)
            return checkpoint_reader_reject(checkpoint);
        struct skipnode *node = hot_new_node(hot, &hot->index.order, change.key);
        struct hot_version *version = hot_new_version(hot, &change, checkpoint->mark.time);
        if (!node || !version)
            return -ENOMEM;
        atomic_init(&hot_slot(node)->newest, version);
        hot_index_append(&hot->index, node);
        *last = skipnode_key(node);
        memory += hot_version_cost(version) + hot_node_cost(hot, node) + HOT_INDEX_BYTES_PER_KEY;
        live_bytes += hot_saved_size(node, version);
    }
    hot->keys += keys;
    hot->memory += memory;
    hot->live_bytes += live_bytes;
    return frame.size ? checkpoint_reader_reject(checkpoint) : 0;
}

int hot_load(struct hot *hot, struct checkpoint_reader *checkpoint)
{
    struct slice frame, last = {0};
    do {
        int error = checkpoint_reader_next(checkpoint, &frame);
        if (!error)
            error = load_frame(hot, checkpoint, frame, &last);
        if (error)
            return error;
    } while (frame.size);
    hot->now = checkpoint->mark.time;
    return hot_index_hash_all(&hot->index);
}
