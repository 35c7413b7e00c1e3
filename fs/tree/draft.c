#include "fs/tree/draft.h"

#include "base/array.h"

enum {
    /* An extent grows up to this size. Beyond it, doubling its memory would waste too much. */
    EXTENT_MAX = 1024 * 1024,
    EXTENT_OVERHEAD = 320, /* about what the smallest one costs */
};

void draft_init(struct draft *draft, struct manager *manager)
{
    *draft = (struct draft){.manager = manager, .kept = UINT64_MAX};
}

static void free_bytes(struct draft *draft)
{
    for (size_t i = 0; i < draft->extent_count; i++)
        buffer_free(&draft->extents[i].bytes);
    free(draft->extents);
    buffer_free(&draft->tail);
    manager_refund(draft->manager, draft->charged);
    draft->extents = NULL;
    draft->extent_count = draft->extent_capacity = draft->charged = 0;
}

void draft_clear(struct draft *draft)
{
    free_bytes(draft);
    stage_close(&draft->stage);
    draft_init(draft, draft->manager);
}

bool draft_is_full(const struct draft *draft)
{
    return draft->charged + draft->extent_count * EXTENT_OVERHEAD >= DRAFT_MEMORY;
}

uint64_t draft_bytes(const struct draft *draft)
{
    return draft->charged + draft->stage.written;
}

/* A draft that keeps nothing has no tail. */
int draft_make_room(struct draft *draft, uint64_t table)
{
    if (draft->kept > 0 || !draft_is_full(draft))
        return 0;
    int error = stage_open(&draft->stage, draft->manager, table);
    for (size_t i = 0; !error && i < draft->extent_count; i++)
        error = stage_write(&draft->stage, draft->extents[i].offset,
                            buffer_slice(&draft->extents[i].bytes));
    if (error)
        stage_close(&draft->stage);
    else
        free_bytes(draft);
    return error;
}

static uint64_t tail_offset(const struct draft *draft, uint64_t base_size)
{
    return max_u64(min_u64(base_size, draft->kept), draft->size_min);
}

uint64_t draft_size(const struct draft *draft, uint64_t base_size)
{
    return tail_offset(draft, base_size) + draft->tail.size;
}

static uint64_t extent_end(const struct extent *extent)
{
    return extent->offset + extent->bytes.size;
}

/* The first extent that ends after `offset`. */
static size_t first_reaching(const struct draft *draft, uint64_t offset)
{
    size_t low = 0, high = draft->extent_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (extent_end(&draft->extents[middle]) <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int add_bytes(struct draft *draft, struct buffer *buffer, struct slice bytes)
{
    int error = manager_charge(draft->manager, bytes.size);
    if (error)
        return error;
    draft->charged += bytes.size;
    buffer_append_slice(buffer, bytes);
    error = buffer_status(buffer);
    buffer->failed = false; /* it still holds what it held */
    return error;
}

/* Takes over `bytes` on success. */
static int insert_extent(struct draft *draft, size_t index, uint64_t offset, struct buffer *bytes)
{
    int error = ARRAY_RESERVE(draft->extents, draft->extent_capacity, draft->extent_count + 1);
    if (error)
        return error;
    INVARIANT(draft->extents);
    memmove(&draft->extents[index + 1], &draft->extents[index],
            (draft->extent_count++ - index) * sizeof *draft->extents);
    draft->extents[index] = (struct extent){offset, *bytes};
    draft->size_min = max_u64(draft->size_min, offset + bytes->size);
    *bytes = (struct buffer){0};
    return 0;
}

/* Gives the tail a fixed place, before a change that names one. */
static int fix_tail(struct draft *draft, uint64_t base_size)
{
    if (draft->tail.size == 0)
        return 0;
    return insert_extent(draft, draft->extent_count, tail_offset(draft, base_size), &draft->tail);
}

/* Puts bytes into the gap before extent `index`. */
static int fill_gap(struct draft *draft, size_t index, uint64_t offset, struct slice bytes)
{
    struct extent *before = index ? &draft->extents[index - 1] : NULL;
    if (before && extent_end(before) == offset && before->bytes.size + bytes.size <= EXTENT_MAX) {
        int error = add_bytes(draft, &before->bytes, bytes);
        draft->size_min = max_u64(draft->size_min, extent_end(before));
        return error;
    }
    struct buffer fresh = {0};
    int error = add_bytes(draft, &fresh, bytes);
    if (!error)
        error = insert_extent(draft, index, offset, &fresh);
    buffer_free(&fresh);
    return error;
}

int draft_write(struct draft *draft, uint64_t base_size, uint64_t offset, struct slice bytes)
{
    if (stage_is_open(&draft->stage)) {
        int error = stage_write(&draft->stage, offset, bytes);
        draft->size_min = max_u64(draft->size_min, draft->stage.size);
        return error;
    }
    int error = fix_tail(draft, base_size);
    draft->active = true;
    while (!error && bytes.size) {
        size_t index = first_reaching(draft, offset);
        struct extent *next = index < draft->extent_count ? &draft->extents[index] : NULL;
        struct slice part = bytes;
        if (next && next->offset <= offset) {
            part.size = min_u64(part.size, extent_end(next) - offset);
            slice_copy(next->bytes.data + (offset - next->offset), part);
        } else {
            part.size = next ? min_u64(part.size, next->offset - offset) : part.size;
            error = fill_gap(draft, index, offset, part);
        }
        offset += part.size;
        bytes = slice_skip(bytes, part.size);
    }
    return error;
}

int draft_append(struct draft *draft, uint64_t base_size, struct slice bytes)
{
    if (draft->kept == 0)
        return draft_write(draft, base_size, draft_size(draft, base_size), bytes);
    draft->active = true;
    return add_bytes(draft, &draft->tail, bytes);
}

int draft_resize(struct draft *draft, uint64_t base_size, uint64_t size)
{
    if (size == 0)
        draft_clear(draft);
    int error =
        stage_is_open(&draft->stage) ? stage_cut(&draft->stage, size) : fix_tail(draft, base_size);
    if (error)
        return error;
    while (draft->extent_count > 0) {
        struct extent *last = &draft->extents[draft->extent_count - 1];
        if (last->offset < size) {
            last->bytes.size = min_u64(last->bytes.size, size - last->offset);
            break;
        }
        buffer_free(&last->bytes);
        draft->extent_count--;
    }
    draft->active = true;
    draft->kept = min_u64(draft->kept, size);
    draft->size_min = size;
    return 0;
}

int draft_read(const struct draft *draft, struct tree *tree, uint64_t table,
               const struct entry *base, uint64_t offset, size_t size, uint8_t *out)
{
    struct window window = {offset, size, out};
    if (stage_is_open(&draft->stage))
        return stage_read(&draft->stage, window);
    uint64_t base_end = min_u64(base->attributes.size, draft->kept);
    size_t from_base = min_u64(size, max_u64(base_end, offset) - offset);
    int error = content_read(tree, table, base, offset, from_base, out);
    memset(out + from_base, 0, size - from_base);
    for (size_t i = first_reaching(draft, offset);
         i < draft->extent_count && draft->extents[i].offset < offset + size; i++)
        window_fill(&window, draft->extents[i].offset, buffer_slice(&draft->extents[i].bytes));
    window_fill(&window, tail_offset(draft, base->attributes.size), buffer_slice(&draft->tail));
    return error;
}

int draft_apply(const struct draft *draft, struct tree *tree, uint64_t table, struct entry *entry)
{
    int error = 0;
    if (draft->kept < entry->attributes.size)
        error = content_resize(tree, table, entry, draft->kept);
    if (!error && stage_is_open(&draft->stage))
        error = stage_apply(&draft->stage, tree, table, entry);
    for (size_t i = 0; !error && i < draft->extent_count; i++)
        error = content_write(tree, table, entry, draft->extents[i].offset,
                              buffer_slice(&draft->extents[i].bytes));
    if (!error && draft->size_min > entry->attributes.size)
        error = content_resize(tree, table, entry, draft->size_min);
    return error ? error
                 : content_write(tree, table, entry, entry->attributes.size,
                                 buffer_slice(&draft->tail));
}
