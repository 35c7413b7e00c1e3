/* Shells ignore errors from close(), so a write outside a transaction that completes a duplicate
 * fails at once. This is only a warning ahead of time: the commit decides. */
#include "fs/batch/text.h"
#include "fs/index/query.h"
#include "fs/record.h"

/* The record is parsed anew each time, so a larger one is left to its commit. */
#define CHECKED_SIZE_MAX MIB

/* A file as it will be after a write. */
struct outcome {
    struct file *file;
    uint64_t offset;
    struct slice bytes;
};

static int read_outcome(void *context, uint64_t offset, size_t size, uint8_t *out)
{
    const struct outcome *outcome = context;
    struct file *file = outcome->file;
    uint64_t end = draft_size(&file->draft, file->entry.attributes.size);
    size_t kept = min_u64(size, max_u64(end, offset) - offset);
    memset(out + kept, 0, size - kept);
    int error = kept ? draft_read(&file->draft, &file->snapshot, file->table, &file->entry, offset,
                                  kept, out)
                     : 0;
    window_fill(&(struct window){offset, size, out}, outcome->offset, outcome->bytes);
    return error;
}

int record_check_unique(struct op *op, struct record_handle *handle, uint64_t offset,
                        struct slice bytes)
{
    struct node *node = handle->node;
    struct outcome outcome = {record_file(handle), offset, bytes};
    uint64_t end = offset + bytes.size, size = max_u64(file_attributes(outcome.file).size, end);
    if (size > CHECKED_SIZE_MAX || node->file->state == FILE_DETACHED)
        return 0;
    struct slice text = text_trim(bytes);
    if (end == size && !(text.size && text.data[text.size - 1] == '}'))
        return 0;
    int error = query_check_unique(op->tree, node_place(node),
                                   (struct record_source){size, read_outcome, &outcome});
    if (error == -EEXIST && handle->creating && node_is_unborn(node)) {
        record_note_removal(op, node);
        handle->spoiled = error;
        handle->dirty = false;
    }
    return error;
}
