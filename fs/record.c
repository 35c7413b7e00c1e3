/* Finding, opening and closing records, inside a transaction and outside. */
#include "fs/record.h"

#include <fcntl.h>
#include <stdlib.h>

#include "base/quote.h"

void status_from(const struct view *view, const struct attributes *attributes, struct stat *status)
{
    enum {
        BEST_SIZE = 128 * 1024,
        BEST_SIZE_IF_LARGE = 1024 * 1024, /* the most that one request carries */
    };
    *status = (struct stat){
        .st_ino = view_public_ino(view, attributes->ino),
        .st_mode = attributes->mode,
        .st_nlink = 1, /* for a folder too, which tells `find` not to count on it */
        .st_uid = attributes->uid,
        .st_gid = attributes->gid,
        .st_size = (off_t)attributes->size,
        .st_blksize = attributes->size < 8 * MIB ? BEST_SIZE : BEST_SIZE_IF_LARGE,
        .st_blocks = (blkcnt_t)divide_up(attributes->size, 512),
        .st_atim = attributes->atime,
        .st_mtim = attributes->mtime,
        .st_ctim = attributes->ctime,
    };
}

/* Another path has replaced the record. Readers keep the old one; the draft goes with the writers.
 */
static int part_from_readers(struct node *node)
{
    struct file *old = node->file;
    if (old->references == 1)
        return 0;
    struct file *file = file_new(old->draft.manager, FILE_STORED, old->table, &old->entry);
    if (!file)
        return -ENOMEM;
    file->draft = old->draft;
    file->change = old->change;
    file->commit_by = old->commit_by;
    draft_init(&old->draft, file->draft.manager);
    file_forget_changes(old);
    old->state = FILE_DETACHED;
    file_drop(old);
    node->file = file;
    return 0;
}

static int follow(struct op *op, struct node *node, const struct entry *entry)
{
    bool replaced = entry->attributes.content != node->file->entry.attributes.content;
    int error = replaced && !node->file->may_be_undone ? part_from_readers(node) : 0;
    if (!error)
        error = file_remember(node->file, op->tree, node->folder.table, entry);
    node->anchor = txn_anchor(op->tree->txn);
    return error;
}

int record_resolve(struct op *op, struct node *node, struct entry *entry)
{
    struct file *file = node->file;
    if (file && file->state != FILE_STORED) {
        *entry = file->entry;
        return 0;
    }
    int error = op_catch_up(op, node->anchor);
    if (error >= 0)
        error = tree_find(op->tree, node_place(node), entry);
    if (!error && (entry->attributes.mode & S_IFMT) != node->type)
        error = -ENOENT;
    if (!file || !view_is_outside(node->view) || (error && error != -ENOENT))
        return error;
    if (!error && entry->attributes.ino == node->ino)
        return follow(op, node, entry);
    file->state = FILE_DETACHED;
    file->is_stale |= file->may_be_undone;
    file->may_have_moved = op->fs->manager->is_replica;
    *entry = file->entry;
    return 0;
}

struct record_handle *record_own_replacement(struct op *op, struct node *node)
{
    pid_t caller = -1;
    LIST_EACH(struct record_handle, handle, &node->handles, link) {
        if (!handle->replacing || handle->is_deposed)
            continue;
        if (caller < 0)
            caller = process_of(op_thread(op));
        if (caller == handle->opener || (handle->writer.thread && caller == handle->writer.process))
            return handle;
    }
    return NULL;
}

int record_status(struct op *op, struct node *node, struct record_handle *handle,
                  struct stat *status)
{
    struct entry entry;
    int error = record_resolve(op, node, &entry);
    if (error)
        return error;
    struct file *file = handle ? record_file(handle) : node->file;
    bool from_file = file && (view_is_outside(node->view) || file->state == FILE_DETACHED);
    struct attributes attributes = from_file ? file_attributes(file) : entry.attributes;
    status_from(node->view, &attributes, status);
    if (node->file && node->file->state == FILE_DETACHED)
        status->st_nlink = 0;
    return 0;
}

static int attach(struct op *op, struct node *node, const struct entry *entry, bool create,
                  struct record_handle *handle)
{
    bool outside = view_is_outside(node->view);
    handle->node = node;
    list_append(&node->handles, &handle->link);
    if (node->file)
        return 0;
    node->file = file_new(op->fs->manager, outside && create ? FILE_NEW : FILE_STORED,
                          node->folder.table, entry);
    if (!node->file)
        return -ENOMEM;
    list_append(&node->view->nodes.open, &node->open_link);
    if (outside && create) {
        node->created = entry->attributes.ctime;
        list_append(&node->view->nodes.fresh, &node->fresh_link);
    }
    return outside && !create ? follow(op, node, entry) : 0;
}

static int truncate_at_open(struct op *op, struct record_handle *handle, struct entry *entry,
                            bool create)
{
    struct node *node = handle->node;
    struct attribute_change change =
        attribute_change_for_write(file_attributes(node->file).mode, op_owner(op).uid);
    change.fields |= FUSE_SET_ATTR_SIZE;
    if (node->file->state == FILE_DETACHED)
        return file_change(node->file, &change);
    if (!view_is_outside(node->view))
        return create ? 0 : record_change_stored(op, node_place(node), entry, &change);
    handle->creating = create;
    int error = create ? 0 : record_start_replacement(op, handle);
    return error ? error : file_change(record_file(handle), &change);
}

int record_open(struct op *op, struct node *node, struct entry *entry, int flags, bool create)
{
    bool reads_only = (flags & O_ACCMODE) == O_RDONLY && !(flags & O_TRUNC);
    if (!reads_only && node->file && node->file->may_have_moved)
        return -ESTALE;
    struct record_handle *handle = calloc(1, sizeof *handle);
    if (!handle)
        return -ENOMEM;
    handle->writable = !reads_only || create;
    if (handle->writable)
        handle->opener = process_of(op_thread(op));
    int error = attach(op, node, entry, create, handle);
    if (!error && !handle->writable)
        handle->own = file_hold(node->file);
    /* Unless it appends, a creator replaces whatever has taken the name by the time it commits. */
    if (!error && (flags & O_TRUNC || (create && !reads_only && !(flags & O_APPEND))))
        error = truncate_at_open(op, handle, entry, create);
    if (error) {
        record_close(handle);
        return error;
    }
    /* A file that is made just to be read, as a lock is, gets no write that would commit it. */
    if (reads_only && create && view_is_outside(node->view)) {
        handle->dirty = true;
        record_schedule(node->file);
    }
    handle_open(op, &handle->handle,
                view_is_outside(node->view) ? &record_outside_kind : &record_inside_kind);
    op->reply.file.noflush = !handle->writable;
    return 0;
}

/* What it has written since its last commit is about to go. If that is nothing, its close must not
 * say otherwise. */
static void depose(struct fs *fs, struct record_handle *handle)
{
    struct node *node = handle->node;
    if (!handle->writable || handle->is_deposed)
        return;
    handle->is_deposed = true;
    handle->creating = false;
    bool loses = handle->replacing || (!handle->is_carried && file_has_changes(node->file) &&
                                       node->file->state != FILE_DETACHED);
    if (loses && !handle->spoiled) {
        struct buffer name = {0};
        quote_append(&name, node_place(node).name);
        report(&fs->options->reporter, REPORT_ERROR, "dropped the writes to the open record %s: %s",
               buffer_text(&name), upheaval_reason(UPHEAVAL_STEP_DOWN));
        buffer_free(&name);
        handle->spoiled = -EROFS;
    } else if (handle->dirty && node->anchor.tick > manager_durable(fs->manager).tick) {
        handle->spoiled = -ETIMEDOUT;
    }
    handle->dirty = false;
}

void record_survive(struct fs *fs, struct handle *base, enum upheaval upheaval)
{
    struct record_handle *handle = record_handle_of(base);
    struct node *node = handle->node;
    pthread_mutex_lock(&node->view->mutex);
    if (upheaval == UPHEAVAL_STEP_DOWN && view_is_outside(node->view)) {
        LIST_EACH(struct record_handle, sharer, &node->handles, link)
            depose(fs, sharer);
        node->file->may_be_undone |= node->anchor.tick > manager_durable(fs->manager).tick;
    }
    file_survive(node->file, upheaval);
    file_survive(handle->own, upheaval);
    file_survive(handle->begun, upheaval);
    pthread_mutex_unlock(&node->view->mutex);
}

void record_close(struct record_handle *handle)
{
    struct node *node = handle->node;
    list_remove(&handle->link);
    file_drop(handle->own);
    file_drop(handle->begun);
    free(handle);
    if (!list_empty(&node->handles))
        return;
    file_drop(node->file);
    node->file = NULL;
    list_remove(&node->open_link);
}

int record_prepare_removal(struct op *op, struct node *node)
{
    if (!node || !node->file || node->file->state != FILE_STORED)
        return 0;
    struct entry entry;
    int error = record_resolve(op, node, &entry);
    if (error || view_is_outside(node->view))
        return error;
    return file_capture(node->file, op->tree, node_place(node), &entry);
}

void record_note_removal(struct op *op, struct node *node)
{
    if (!node)
        return;
    list_remove(&node->fresh_link);
    node->anchor = txn_anchor(op->tree->txn);
    if (node->file)
        node->file->state = FILE_DETACHED;
}
