/* Open records inside a transaction. Writes go straight into it, so a commit has the bytes of files
 * that are still open. */
#include <fcntl.h>

#include "fs/record.h"

int record_change_stored(struct op *op, struct place place, struct entry *entry,
                         const struct attribute_change *change)
{
    int error = 0;
    op_changes(op, place);
    if (change->fields & FUSE_SET_ATTR_SIZE)
        error = content_resize(op->tree, place.folder.table, entry, change->values.size);
    attribute_change_apply(change, &entry->attributes);
    return error ? error : tree_save(op->tree, place, entry);
}

/* Under `read-committed` another commit may have taken the record away. */
static int find_own_record(struct op *op, struct node *node, struct entry *entry)
{
    int error = record_resolve(op, node, entry);
    return error == -ENOENT || (!error && entry->attributes.ino != node->ino) ? -ESTALE : error;
}

/* Each read sees the latest commit, but one pass through a file must not mix two records. So it
 * goes on with the version that it began, if another commit replaces that. */
static int read_latest(struct op *op, struct record_handle *handle, uint64_t offset, size_t size)
{
    struct node *node = handle->node;
    struct entry entry;
    int error = find_own_record(op, node, &entry);
    bool replaced = offset > 0 && handle->begun &&
                    (error == -ESTALE || (!error && entry.attributes.content !=
                                                        handle->begun->entry.attributes.content));
    if (replaced)
        return file_read(handle->begun, offset, size, &op->reply.bytes);
    if (error)
        return error;
    if (!handle->begun)
        handle->begun = file_new(op->fs->manager, FILE_DETACHED, node->folder.table, &entry);
    error = handle->begun ? file_remember(handle->begun, op->tree, node->folder.table, &entry)
                          : -ENOMEM;
    return error ? error : file_read(handle->begun, offset, size, &op->reply.bytes);
}

static int read_record(struct op *op, struct handle *handle, uint64_t offset, size_t size)
{
    struct node *node = record_handle_of(handle)->node;
    struct entry entry;
    int error = op_read(op, node->view);
    if (!error && node->file->state == FILE_DETACHED)
        return file_read(node->file, offset, size, &op->reply.bytes);
    if (!error && node->view->level == TXN_READ_COMMITTED &&
        !tree_has_written(op->tree, node_place(node)))
        return read_latest(op, record_handle_of(handle), offset, size);
    if (!error)
        error = find_own_record(op, node, &entry);
    if (error || offset >= entry.attributes.size)
        return error;
    size = min_u64(size, entry.attributes.size - offset);
    uint8_t *bytes = buffer_extend(&op->reply.bytes, size);
    return bytes ? content_read(op->tree, node->folder.table, &entry, offset, size, bytes)
                 : -ENOMEM;
}

static int write_record(struct op *op, struct handle *base, const struct fuse_file_info *info,
                        uint64_t offset, struct slice bytes)
{
    struct record_handle *handle = record_handle_of(base);
    struct node *node = handle->node;
    struct entry entry;
    int error = op_write(op, node->view);
    if (error)
        return error;
    op_changes(op, node_place(node));
    last_writer_note(&handle->writer, op_thread(op));
    if (node->file->state == FILE_DETACHED)
        return file_write(node->file, info->flags & O_APPEND, offset, bytes, op_owner(op).uid);
    error = find_own_record(op, node, &entry);
    if (error)
        return error;
    if (info->flags & O_APPEND)
        offset = entry.attributes.size;
    error = content_check(op->tree, node->folder.table, offset + bytes.size, bytes.size);
    if (!error)
        error = content_write(op->tree, node->folder.table, &entry, offset, bytes);
    struct attribute_change change =
        attribute_change_for_write(entry.attributes.mode, op_owner(op).uid);
    return error ? error : record_change_stored(op, node_place(node), &entry, &change);
}

static int flush_record(struct op *op, struct handle *base)
{
    struct record_handle *handle = record_handle_of(base);
    struct node *node = handle->node;
    if (!handle->writable)
        return 0;
    pid_t caller = process_of(op_thread(op));
    if (!process_is_killed(op_thread(op)))
        return 0;
    op_lock(op, node->view);
    if (node->file->state != FILE_DETACHED &&
        (caller == handle->opener || caller == handle->writer.process))
        view_fail(node->view, node_place(node), "a signal killed its writer");
    return 0;
}

static void release_record(struct op *op, struct handle *base, UNUSED bool closed)
{
    struct node *node = record_handle_of(base)->node;
    op_lock(op, node->view);
    record_close(record_handle_of(base));
    node_tidy(node);
}

const struct handle_kind record_inside_kind = {
    .read = read_record,
    .write = write_record,
    .flush = flush_record,
    .survive = record_survive,
    .release = release_record,
};
