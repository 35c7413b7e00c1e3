/* In memory and in the file, an item is a header, its path and its bytes. */
#include "cli/rows/sorter.h"

#include <endian.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/array.h"
#include "cli/message.h"
#include "cli/path.h"

enum {
    BLOCK = 64 * 1024,
};

struct header {
    uint64_t line;
    uint32_t size;
    uint16_t path_size;
    uint16_t kind;
};

struct slot {
    uint64_t rank; /* eight bytes of the path, after those that all items in memory share */
    size_t offset;
};

struct stretch {
    uint64_t start;
    uint64_t end;
};

struct sorter {
    struct sorter_limits limits;
    struct buffer items;
    struct slot *slots; /* with as many again behind them while they are sorted */
    size_t slot_count;
    size_t slot_capacity;

    const char *folder;
    int fd;
    uint64_t file_size; /* with `output` */
    struct buffer output;
    struct stretch *stretches;
    size_t stretch_count;
    size_t stretch_capacity;
    struct buffer large; /* the bytes of an item that does not fit a block */
};

/* A place in a stretch. */
struct cursor {
    struct item item; /* without its bytes if they are not all in `block` */
    struct stretch left;
    struct slice rest; /* of `block`; comes before `left` */
    uint8_t block[BLOCK];
};

static int no_memory(void)
{
    return MESSAGE_FAIL(-ENOMEM, "cannot sort the rows");
}

static int file_failed(const struct sorter *sorter, int error)
{
    return MESSAGE_FAIL(error, "cannot sort the rows in %s (TMPDIR names another folder)",
                        sorter->folder);
}

int sorter_open(struct sorter_limits limits, struct sorter **out)
{
    const char *folder = getenv("TMPDIR");
    *out = malloc(sizeof **out);
    if (!*out)
        return no_memory();
    **out = (struct sorter){limits, .folder = folder && *folder ? folder : "/var/tmp", .fd = -1};
    return 0;
}

void sorter_close(struct sorter *sorter)
{
    if (!sorter)
        return;
    if (sorter->fd >= 0)
        close(sorter->fd);
    buffer_free(&sorter->items);
    buffer_free(&sorter->output);
    buffer_free(&sorter->large);
    free(sorter->slots);
    free(sorter->stretches);
    free(sorter);
}

static struct item item_at(const uint8_t *at)
{
    struct header header;
    memcpy(&header, at, sizeof header);
    at += sizeof header;
    return (struct item){header.kind, slice_of(at, header.path_size),
                         slice_of(at + header.path_size, header.size), header.line};
}

static int append_item(struct buffer *out, const struct item *item)
{
    struct header header = {item->line, (uint32_t)item->bytes.size, (uint16_t)item->path.size,
                            item->kind};
    uint8_t *to = buffer_extend(out, sizeof header + item->path.size + item->bytes.size);
    if (!to)
        return no_memory();
    slice_copy(slice_copy(mempcpy(to, &header, sizeof header), item->path), item->bytes);
    return 0;
}

static bool comes_before(const struct item *a, const struct item *b)
{
    int order = slice_compare(a->path, b->path);
    return order ? order < 0 : a->line < b->line;
}

static struct item item_in(const struct sorter *sorter, struct slot slot)
{
    return item_at(sorter->items.data + slot.offset);
}

static void rank_slots(struct sorter *sorter)
{
    struct slice shared = item_in(sorter, sorter->slots[0]).path;
    for (size_t i = 1; i < sorter->slot_count && shared.size; i++) {
        while (!slice_starts_with(item_in(sorter, sorter->slots[i]).path, shared))
            shared.size--;
    }
    for (size_t i = 0; i < sorter->slot_count; i++) {
        struct slice rest = slice_skip(item_in(sorter, sorter->slots[i]).path, shared.size);
        uint64_t rank = 0;
        slice_copy(&rank, slice_of(rest.data, min_u64(rest.size, sizeof rank)));
        sorter->slots[i].rank = be64toh(rank);
    }
}

static bool slot_before(const struct sorter *sorter, struct slot a, struct slot b)
{
    if (a.rank != b.rank)
        return a.rank < b.rank;
    struct item left = item_in(sorter, a), right = item_in(sorter, b);
    return comes_before(&left, &right);
}

/* Unlike qsort() this compares in line, and takes one pass over what is in order already. */
static void merge_sort(const struct sorter *sorter, struct slot *slots, size_t count,
                       struct slot *spare)
{
    for (size_t half = 1; half < count; half *= 2) {
        for (size_t start = 0; start + half < count; start += 2 * half) {
            struct slot *to = slots + start, *right = to + half;
            struct slot *end = slots + min_u64(start + 2 * half, count);
            if (!slot_before(sorter, *right, right[-1]))
                continue;
            memcpy(spare, to, half * sizeof *spare);
            for (struct slot *left = spare; left < spare + half;)
                *to++ = right < end && slot_before(sorter, *right, *left) ? *right++ : *left++;
        }
    }
}

static int each_in_memory(struct sorter *sorter, item_handler *handle, void *context)
{
    size_t count = sorter->slot_count;
    if (count == 0)
        return 0;
    if (ARRAY_RESERVE(sorter->slots, sorter->slot_capacity, 2 * count))
        return no_memory();
    rank_slots(sorter);
    merge_sort(sorter, sorter->slots, count, sorter->slots + count);
    int error = 0;
    for (size_t i = 0; !error && i < count; i++) {
        struct item item = item_in(sorter, sorter->slots[i]);
        error = handle(context, &item);
    }
    return error;
}

static int open_file(struct sorter *sorter)
{
    char path[PATH_MAX];
    int error = path_join(path, sorter->folder, "tandemfs-import.XXXXXX");
    if (!error && ((sorter->fd = mkostemp(path, O_CLOEXEC)) < 0 || unlink(path) < 0))
        error = last_error();
    return error ? file_failed(sorter, error) : 0;
}

static int flush(struct sorter *sorter)
{
    for (struct slice rest = buffer_slice(&sorter->output); rest.size;) {
        ssize_t length = write(sorter->fd, rest.data, rest.size);
        if (length < 0)
            return file_failed(sorter, last_error());
        rest = slice_skip(rest, length);
    }
    sorter->output.size = 0;
    return 0;
}

static int write_item(void *context, const struct item *item)
{
    struct sorter *sorter = context;
    int error = append_item(&sorter->output, item);
    sorter->file_size += sizeof(struct header) + item->path.size + item->bytes.size;
    return error || sorter->output.size < 4 * (size_t)BLOCK ? error : flush(sorter);
}

static int end_stretch(struct sorter *sorter, uint64_t start)
{
    if (ARRAY_RESERVE(sorter->stretches, sorter->stretch_capacity, sorter->stretch_count + 1))
        return no_memory();
    sorter->stretches[sorter->stretch_count++] = (struct stretch){start, sorter->file_size};
    return flush(sorter);
}

static int write_memory(struct sorter *sorter)
{
    uint64_t start = sorter->file_size;
    int error = sorter->fd < 0 ? open_file(sorter) : 0;
    if (!error)
        error = each_in_memory(sorter, write_item, sorter);
    sorter->items.size = sorter->slot_count = 0;
    return error ? error : end_stretch(sorter, start);
}

int sorter_add(struct sorter *sorter, const struct item *item)
{
    if (ARRAY_RESERVE(sorter->slots, sorter->slot_capacity, sorter->slot_count + 1))
        return no_memory();
    sorter->slots[sorter->slot_count++].offset = sorter->items.size;
    int error = append_item(&sorter->items, item);
    return error || sorter->items.size < sorter->limits.memory ? error : write_memory(sorter);
}

static int read_next(const struct sorter *sorter, struct stretch *left, uint8_t *to, size_t size)
{
    while (size) {
        ssize_t length = pread(sorter->fd, to, size, (off_t)left->start);
        if (length <= 0)
            return file_failed(sorter, length ? last_error() : -EIO);
        left->start += length;
        to += length;
        size -= length;
    }
    return 0;
}

static bool holds_item(struct slice bytes)
{
    if (bytes.size < sizeof(struct header))
        return false;
    struct item item = item_at(bytes.data);
    return bytes.size >= sizeof(struct header) + item.path.size + item.bytes.size;
}

/* Returns 1, 0 at the end of the stretch, or an error. */
static int advance(const struct sorter *sorter, struct cursor *cursor)
{
    if (!holds_item(cursor->rest)) {
        size_t kept = cursor->rest.size;
        size_t size = min_u64(BLOCK - kept, cursor->left.end - cursor->left.start);
        memmove(cursor->block, cursor->rest.data, kept);
        cursor->rest = slice_of(cursor->block, kept + size);
        int error = read_next(sorter, &cursor->left, cursor->block + kept, size);
        if (error || size == 0)
            return error;
    }
    cursor->item = item_at(cursor->rest.data);
    cursor->rest = slice_skip(cursor->rest, sizeof(struct header) + cursor->item.path.size);
    return 1;
}

static int take_bytes(struct sorter *sorter, struct cursor *cursor)
{
    struct slice *bytes = &cursor->item.bytes, held = cursor->rest;
    cursor->rest = slice_skip(held, min_u64(bytes->size, held.size));
    if (bytes->size <= held.size)
        return 0;
    sorter->large.size = 0;
    uint8_t *to = buffer_extend(&sorter->large, bytes->size);
    bytes->data = to;
    return to ? read_next(sorter, &cursor->left, slice_copy(to, held), bytes->size - held.size)
              : no_memory();
}

static void sift_down(struct cursor **heap, size_t count, size_t at)
{
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && comes_before(&heap[child + 1]->item, &heap[child]->item);
        if (!comes_before(&heap[child]->item, &heap[at]->item))
            return;
        struct cursor *parent = heap[at];
        heap[at] = heap[child];
        heap[child] = parent;
    }
}

static int drain(struct sorter *sorter, struct cursor **heap, size_t count, item_handler *handle,
                 void *context)
{
    for (size_t i = count; i-- > 0;)
        sift_down(heap, count, i);
    while (count) {
        int status = take_bytes(sorter, heap[0]);
        if (!status)
            status = handle(context, &heap[0]->item);
        if (!status)
            status = advance(sorter, heap[0]);
        if (status < 0)
            return status;
        if (status == 0)
            heap[0] = heap[--count];
        sift_down(heap, count, 0);
    }
    return 0;
}

/* Merges the first `count` stretches, none of which is empty. */
static int merge(struct sorter *sorter, size_t count, item_handler *handle, void *context)
{
    struct cursor *cursors = calloc(count, sizeof *cursors);
    struct cursor **heap = calloc(count, sizeof(void *));
    int status = cursors && heap ? 1 : no_memory();
    for (size_t i = 0; status > 0 && i < count; i++) {
        heap[i] = &cursors[i];
        cursors[i].left = sorter->stretches[i];
        cursors[i].rest = slice_of(cursors[i].block, 0);
        status = advance(sorter, heap[i]);
        INVARIANT(status != 0);
    }
    if (status > 0)
        status = drain(sorter, heap, count, handle, context);
    free(cursors);
    free(heap);
    return status;
}

static int merge_oldest(struct sorter *sorter)
{
    size_t fan_in = sorter->limits.fan_in;
    size_t count = min_u64(fan_in, sorter->stretch_count - fan_in + 1);
    uint64_t start = sorter->file_size;
    int error = merge(sorter, count, write_item, sorter);
    if (error)
        return error;
    /* Where the file system cannot do this, the file just stays larger. */
    (void)!fallocate(sorter->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                     (off_t)sorter->stretches[count - 1].end);
    sorter->stretch_count -= count;
    memmove(sorter->stretches, sorter->stretches + count,
            sorter->stretch_count * sizeof *sorter->stretches);
    return end_stretch(sorter, start);
}

int sorter_each(struct sorter *sorter, item_handler *handle, void *context)
{
    if (sorter->stretch_count == 0)
        return each_in_memory(sorter, handle, context);
    int error = sorter->slot_count ? write_memory(sorter) : 0;
    buffer_free(&sorter->items);
    while (!error && sorter->stretch_count > sorter->limits.fan_in)
        error = merge_oldest(sorter);
    return error ? error : merge(sorter, sorter->stretch_count, handle, context);
}
