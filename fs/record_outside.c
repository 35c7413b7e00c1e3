/* Open records outside a transaction: what readers see, and when writes commit.
 *
 * A shell that redirects closes a copy of the file before it writes, and children close theirs in
 * mid-stream. So a FLUSH commits only if it comes from the process that opened the file, after a
 * write. Whatever is left commits at RELEASE. */
#include <fcntl.h>

#include "fs/record.h"
#include "fs/workers.h"

/* Writes in place are promised a commit within a second, and the sweep takes its time too. */
#define COMMIT_DELAY (400 * MILLISECOND)

void record_schedule(struct file *file)
{
    if (!file->commit_by)
        file->commit_by = clock_steady() + COMMIT_DELAY;
}

int record_start_replacement(struct op *op, struct record_handle *handle)
{
    const struct file *old = handle->node->file;
    handle->own = file_new(op->fs->manager, FILE_DETACHED, old->table, &old->entry);
    if (!handle->own)
        return -ENOMEM;
    handle->own->entry.attributes = file_attributes(old);
    handle->replaced_size = handle->own->entry.attributes.size;
    handle->own->entry.attributes.size = 0;
    handle->replacing = true;
    return 0;
}

/* Brings the handle's file up to date, if it is the node's. */
static int refresh(struct op *op, struct record_handle *handle)
{
    struct entry entry;
    int error = op_read(op, handle->node->view);
    if (error || record_file(handle) != handle->node->file)
        return error;
    return record_resolve(op, handle->node, &entry);
}

static int read_record(struct op *op, struct handle *base, uint64_t offset, size_t size)
{
    struct record_handle *handle = record_handle_of(base);
    int error = refresh(op, handle);
    return error ? error : file_read(record_file(handle), offset, size, &op->reply.bytes);
}

/* Shells ignore errors from close(), so what would make the commit fail is found out now. The room
 * must do for the drafts of all open files. */
static int check_fit(struct op *op, struct record_handle *handle, uint64_t end, size_t added)
{
    struct node *node = handle->node;
    struct file *file = record_file(handle);
    if (node->file->state == FILE_DETACHED) {
        file_book(file, NULL);
        return end > BULK_RECORD_MAX ? -EFBIG : 0;
    }
    enum engine_kind kind;
    int error = op_catch_up(op, node->anchor);
    if (error >= 0)
        error = txn_table_engine(op->tree->txn, node->folder.table, &kind);
    if (error)
        return error == -ENOENT ? 0 : error; /* its table is gone, and the bytes will go nowhere */
    file_book(file, &op->fs->drafted[kind]);
    return content_check(op->tree, node->folder.table, end, op->fs->drafted[kind] + added);
}

static bool has_work(const struct record_handle *handle)
{
    const struct file *file = handle->node->file;
    if (handle->replacing)
        return !handle->spoiled;
    return file->state != FILE_DETACHED && file_has_changes(file);
}

/* Otherwise the commit would do it under the latch. It also meets any error again. */
static void absorb_earlier_commit(struct op *op)
{
    workers_expect_wait();
    UNUSED int error = manager_absorb(op->fs->manager);
}

/* The view is locked, and the gate has to come first. Others may get in between. */
static int commit(struct op *op, struct record_handle *handle)
{
    struct node *node = handle->node;
    int error = 0;
    if (has_work(handle)) {
        bool is_large = draft_bytes(&record_file(handle)->draft) > op->fs->manager->spill_bytes / 2;
        op_release(op);
        if (is_large)
            absorb_earlier_commit(op);
        error = op_write(op, node->view);
        op_lock(op, node->view);
    }
    if (!error && has_work(handle))
        error = record_commit(op, node, handle->replacing ? handle : NULL);
    /* Another handle's commit may have taken this one's writes along. */
    op_depend_on(op, node->anchor);
    if (!error)
        handle->dirty = false;
    return error ? error : handle->spoiled;
}

/* Appends and writes in place may commit at any time, which is what bounds their draft. */
static int commit_if_full(struct op *op, struct record_handle *handle)
{
    op_lock(op, handle->node->view);
    const struct file *file = record_file(handle);
    if (file->state == FILE_DETACHED || file->draft.kept == 0 || !draft_is_full(&file->draft))
        return 0;
    return commit(op, handle);
}

/* During a handover only those go on writing whom it is waiting for. */
static bool is_too_late(const struct op *op, const struct record_handle *handle)
{
    return handle->is_deposed || (op->fs->winding_up && !has_work(handle));
}

static int write_record(struct op *op, struct handle *base, const struct fuse_file_info *info,
                        uint64_t offset, struct slice bytes)
{
    struct record_handle *handle = record_handle_of(base);
    bool append = info->flags & O_APPEND;
    int error = commit_if_full(op, handle);
    if (!error && is_too_late(op, handle))
        return -EROFS;
    if (!error)
        error = refresh(op, handle);
    struct file *file = record_file(handle);
    last_writer_note(&handle->writer, op_thread(op));
    handle_expect_release(op->fs, base, false);
    if (!error)
        error = handle->spoiled;
    if (!error)
        error = check_fit(op, handle, (append ? file_attributes(file).size : offset) + bytes.size,
                          bytes.size);
    if (!error)
        error =
            record_check_indexes(op, handle, append ? file_attributes(file).size : offset, bytes);
    if (!error)
        error = file_write(file, append, offset, bytes, op_owner(op).uid);
    file_book(file, file->ledger);
    if (error && handle->replacing)
        handle->spoiled = error;
    handle->dirty |= !error;
    handle->is_carried &= error != 0;
    if (!error && (file->state == FILE_STORED || (file->state == FILE_NEW && append)))
        record_schedule(file);
    return error;
}

static int flush_record(struct op *op, struct handle *base)
{
    struct record_handle *handle = record_handle_of(base);
    if (!handle->writable)
        return 0;
    pid_t caller = process_of(op_thread(op));
    op_lock(op, handle->node->view);
    bool is_writer = caller == handle->opener || caller == handle->writer.process;
    if (handle->replacing && is_writer && !handle->spoiled && process_is_killed(op_thread(op)))
        handle->spoiled = -ECANCELED;
    int error = handle->dirty && caller == handle->opener ? commit(op, handle) : 0;
    /* Only others' writes were refused. The reply waits for the commit that has this one's. */
    if (error == -EROFS && handle->is_carried)
        error = 0;
    handle_expect_release(op->fs, base, has_work(handle));
    return error ? error : is_writer ? handle->spoiled : 0;
}

static int sync_record(struct op *op, struct handle *base)
{
    op_lock(op, record_handle_of(base)->node->view);
    return commit(op, record_handle_of(base));
}

static void report_loss(struct op *op, struct node *node, int error)
{
    struct buffer path = {0};
    if (op_read(op, node->view) == 0)
        tree_append_path(op->tree, node_place(node), &path);
    report(&op->fs->options->reporter, REPORT_ERROR, "cannot commit %s at its last close: %s",
           buffer_text(&path), error_text(error));
    buffer_free(&path);
}

static bool is_last_handle(const struct record_handle *handle)
{
    return handle->link.next == handle->link.previous;
}

/* A file that was opened with O_TRUNC and never written, as `9> file` for a lock is, was emptied
 * when it was opened. What others have written since then stays. Sets `*superseded` if that is all
 * the record holds. */
static int keep_later_writes(struct op *op, struct record_handle *handle, bool *superseded)
{
    struct node *node = handle->node;
    struct entry entry;
    int error = op_read(op, node->view);
    if (!error)
        error = record_resolve(op, node, &entry);
    if (error)
        return error;
    uint64_t size = file_attributes(node->file).size, start = handle->replaced_size;
    *superseded = entry.attributes.content != handle->own->entry.attributes.content ||
                  (start == 0 && size > 0) || (start > 0 && node->file->draft.kept == 0);
    return *superseded || size <= start ? 0 : file_copy(handle->own, node->file, start);
}

/* Its writer has gone on. If the commit has to wait at the gate, that one's next writes must land
 * on these bytes, and not be replaced by them. So they become the node's at once. */
static void end_replacement(struct op *op, struct record_handle *handle, bool closed)
{
    bool dropped = !closed || handle->spoiled;
    if (!dropped && file_attributes(handle->own).size == 0 &&
        keep_later_writes(op, handle, &dropped))
        dropped = true;
    if (!dropped) {
        record_install_replacement(handle);
        return;
    }
    file_drop(handle->own);
    handle->own = NULL;
    handle->replacing = false;
    handle->spoiled = 0;
}

static void release_record(struct op *op, struct handle *base, bool closed)
{
    struct record_handle *handle = record_handle_of(base);
    struct node *node = handle->node;
    op_lock(op, node->view);
    bool owes = handle->replacing || handle->dirty || base->expects_release;
    if (handle->replacing)
        end_replacement(op, handle, closed);
    int error = owes ? commit(op, handle) : 0;
    /* The node's file goes with its last handle, whoever made the changes in it. */
    if (!error && is_last_handle(handle) && has_work(handle))
        error = commit(op, handle);
    if (error)
        report_loss(op, node, error);
    record_close(handle);
    node_tidy(node);
}

const struct handle_kind record_outside_kind = {
    .read = read_record,
    .write = write_record,
    .flush = flush_record,
    .sync = sync_record,
    .survive = record_survive,
    .release = release_record,
};
