#include "fs/tree/chunks.h"

enum {
    STRETCH = 1024, /* chunks; see drop_stretch() */
};

static uint64_t index_of(struct slice key)
{
    struct decoder decoder = {.rest = key_parse(key).name};
    return take_ordered(&decoder);
}

static int scan(struct chunk_set chunks, uint64_t first, uint64_t end, item_visitor *visit,
                void *context)
{
    struct key_range range;
    chunk_key(&range.low, chunks.table, chunks.content, first);
    chunk_key(&range.high, chunks.table, chunks.content, end);
    return txn_scan(chunks.txn, key_range_of(&range), FORWARD, TXN_UNTRACKED, visit, context);
}

/* Gives an empty value for a hole. */
static int get(struct chunk_set chunks, uint64_t index, struct engine_value *chunk)
{
    struct key key;
    int error = txn_get(chunks.txn, chunk_key(&key, chunks.table, chunks.content, index),
                        TXN_UNTRACKED, chunk);
    if (error)
        chunk->size = 0;
    return error == -ENOENT ? 0 : error;
}

static int put(struct chunk_set chunks, uint64_t index, struct slice value)
{
    struct key key;
    return txn_put(chunks.txn, chunk_key(&key, chunks.table, chunks.content, index), value,
                   TXN_BLIND);
}

void window_fill(const struct window *window, uint64_t start, struct slice bytes)
{
    uint64_t from = max_u64(start, window->offset);
    uint64_t until = min_u64(start + bytes.size, window->offset + window->size);
    if (from < until)
        memcpy(window->out + (from - window->offset), bytes.data + (from - start), until - from);
}

size_t run_patch(uint8_t *run, size_t size, size_t offset, struct slice bytes)
{
    if (offset > size)
        memset(run + size, 0, offset - size);
    slice_copy(run + offset, bytes);
    return max_u64(size, offset + bytes.size);
}

/* Takes off the window what lies before `until`, and returns how much that is. */
static size_t advance(struct window *window, uint64_t until)
{
    size_t count = min_u64(max_u64(until, window->offset) - window->offset, window->size);
    window->offset += count;
    window->size -= count;
    window->out += count;
    return count;
}

static int deliver(void *context, struct slice key, struct slice value)
{
    struct window *rest = context;
    uint64_t start = index_of(key) * CHUNK_SIZE;
    uint8_t *gap = rest->out;
    memset(gap, 0, advance(rest, start));
    window_fill(rest, start, value);
    advance(rest, start + value.size);
    return 0;
}

int chunks_read(struct chunk_set chunks, struct window window)
{
    int error = scan(chunks, window.offset / CHUNK_SIZE,
                     divide_up(window.offset + window.size, CHUNK_SIZE), deliver, &window);
    memset(window.out, 0, window.size);
    return error;
}

int chunks_write(struct chunk_set chunks, uint64_t offset, struct slice *bytes)
{
    while (bytes->size) {
        size_t within = offset % CHUNK_SIZE;
        struct slice part = slice_of(bytes->data, min_u64(bytes->size, CHUNK_SIZE - within));
        struct engine_value chunk;
        struct slice value = part;
        int error = 0;
        if (part.size < CHUNK_SIZE) {
            error = get(chunks, offset / CHUNK_SIZE, &chunk);
            value = slice_of(chunk.data, run_patch(chunk.data, chunk.size, within, part));
        }
        if (!error)
            error = put(chunks, offset / CHUNK_SIZE, value);
        if (error)
            return error;
        offset += part.size;
        *bytes = slice_skip(*bytes, part.size);
    }
    return 0;
}

static int drop_visited(void *context, struct slice key, UNUSED struct slice value)
{
    return txn_delete(context, key, TXN_BLIND);
}

/* A stretch that starts and ends with a chunk is taken to be full, and dropped without reading it.
 * If it has holes after all, deleting those does no harm. The caller has seen the first chunk. */
static int drop_stretch(struct chunk_set chunks, uint64_t first)
{
    struct engine_value last;
    int error = get(chunks, first + STRETCH - 1, &last);
    if (!error && last.size == 0)
        return scan(chunks, first, first + STRETCH, drop_visited, chunks.txn);
    for (uint64_t index = first; !error && index < first + STRETCH; index++) {
        struct key key;
        error =
            txn_delete(chunks.txn, chunk_key(&key, chunks.table, chunks.content, index), TXN_BLIND);
    }
    return error;
}

static int note_first(void *context, struct slice key, UNUSED struct slice value)
{
    *(uint64_t *)context = index_of(key);
    return VISIT_STOP;
}

static int drop(struct chunk_set chunks, uint64_t first, uint64_t end)
{
    int error = 0;
    while (!error && first + STRETCH < end) {
        uint64_t found = end;
        error = scan(chunks, first, end, note_first, &found);
        if (!error && found < end)
            error = drop_stretch(chunks, found);
        first = found + STRETCH;
    }
    return error || first >= end ? error : scan(chunks, first, end, drop_visited, chunks.txn);
}

int chunks_cut(struct chunk_set chunks, uint64_t old_size, uint64_t size)
{
    struct engine_value last;
    size_t kept = size % CHUNK_SIZE;
    int error = kept ? get(chunks, size / CHUNK_SIZE, &last) : 0;
    if (!error && kept && last.size > kept)
        error = put(chunks, size / CHUNK_SIZE, slice_of(last.data, kept));
    return error ? error
                 : drop(chunks, divide_up(size, CHUNK_SIZE), divide_up(old_size, CHUNK_SIZE));
}

static int copy_visited(void *context, struct slice key, struct slice value)
{
    return put(*(struct chunk_set *)context, index_of(key), value);
}

int chunks_copy(struct chunk_set from, struct chunk_set to)
{
    return scan(from, 0, UINT64_MAX, copy_visited, &to);
}
