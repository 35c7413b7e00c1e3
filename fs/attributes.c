#include "fs/attributes.h"

#include "fs/tree/xattrs.h"

enum {
    TIME_FIELDS = FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_CTIME,
};

static int find_entry(struct op *op, struct node *node, struct entry *entry)
{
    if (!S_ISDIR(node->type))
        return record_resolve(op, node, entry);
    int error = op_catch_up(op, node->anchor);
    if (error >= 0)
        error = tree_folder(op->tree, node_as_folder(node), entry, NULL);
    if (!error)
        node_stamp_for_fresh(op->view, &entry->attributes);
    return error;
}

/* A view that has seen nothing yet, or has ended, shows the root as it is outside. */
int attributes_of_root(struct op *op, struct view *view, struct stat *status)
{
    struct tree latest = {0};
    struct entry entry;
    op_lock(op, view);
    bool own = view->state == VIEW_OPEN && view->accessed;
    int error = own ? 0 : tree_begin(&latest, op->fs->manager, TXN_AT_DURABLE, TXN_SNAPSHOT);
    if (!error)
        error = tree_folder(own ? &view->tree : &latest, ROOT_FOLDER, &entry, NULL);
    tree_end(&latest);
    if (!error)
        status_from(view, &entry.attributes, status);
    return error;
}

/* A process may still stand in a folder that is gone. */
static void describe_removed_folder(struct op *op, const struct node *node, struct stat *status)
{
    struct attributes attributes = {node->ino, S_IFDIR | 0755, op->fs->owner.uid, op->fs->owner.gid,
                                    .size = 0};
    status_from(node->view, &attributes, status);
    status->st_nlink = 0;
}

int attributes_get(struct op *op, struct node *node, struct record_handle *handle,
                   struct stat *status)
{
    if (node->ino == ROOT_INO)
        return attributes_of_root(op, node->view, status);
    int error = op_read(op, node->view);
    if (!error && !S_ISDIR(node->type))
        return record_status(op, node, handle ? handle : record_own_replacement(op, node), status);
    struct entry entry;
    if (!error)
        error = find_entry(op, node, &entry);
    if (!error)
        status_from(node->view, &entry.attributes, status);
    if (!S_ISDIR(node->type) || (error != -ENOENT && error != -ECANCELED))
        return error;
    describe_removed_folder(op, node, status);
    return 0;
}

static struct attribute_change change_from(const struct stat *values, int fields)
{
    struct timespec now = clock_wall();
    struct attribute_change change = {
        .fields = fields | FUSE_SET_ATTR_CTIME,
        .values = {.mode = values->st_mode,
                   .uid = values->st_uid,
                   .gid = values->st_gid,
                   .atime = fields & FUSE_SET_ATTR_ATIME_NOW ? now : values->st_atim,
                   .mtime = fields & FUSE_SET_ATTR_MTIME_NOW ? now : values->st_mtim,
                   .ctime = now,
                   .size = (uint64_t)values->st_size},
    };
    change.fields &= TIME_FIELDS | FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID |
                     FUSE_SET_ATTR_SIZE;
    if (fields & FUSE_SET_ATTR_SIZE && !(fields & FUSE_SET_ATTR_MTIME)) {
        change.fields |= FUSE_SET_ATTR_MTIME;
        change.values.mtime = now;
    }
    return change;
}

/* The file that takes a change without a commit, or NULL. A truncation through a handle is a write,
 * and what has no name in the store yet, or no more, cannot commit by itself. */
static struct file *uncommitted_target(struct node *node, struct record_handle *handle)
{
    if (!node->file)
        return NULL;
    if (handle && view_is_outside(node->view))
        return record_file(handle);
    return node->file->state == FILE_STORED ? NULL : node->file;
}

/* A change of a file without a name commits nothing, so nothing else would refuse it. */
static int check_changeable(const struct op *op, const struct file *file)
{
    return fs_is_read_only(op->fs) ? -EROFS : file->may_have_moved ? -ESTALE : 0;
}

static int change_uncommitted(struct op *op, struct node *node, struct record_handle *handle,
                              struct file *file, const struct attribute_change *change)
{
    bool named = node->file->state != FILE_DETACHED;
    int error = handle && handle->is_deposed ? -EROFS : check_changeable(op, node->file);
    if (!error && change->fields & FUSE_SET_ATTR_SIZE)
        error = named ? content_check(op->tree, node->folder.table, change->values.size, 0)
                : change->values.size > BULK_RECORD_MAX ? -EFBIG
                                                        : 0;
    if (!error)
        error = file_change(file, change);
    if (error)
        return error;
    LIST_EACH(struct record_handle, writer, &node->handles, link) {
        if (writer->writable && (handle ? writer == handle : record_file(writer) == file)) {
            writer->dirty = true;
            writer->is_carried = false;
        }
    }
    if (file->state == FILE_STORED)
        record_schedule(file);
    return 0;
}

/* Writes that are waiting commit first, or their times would overwrite the ones set now. */
static int find_entry_to_change(struct op *op, struct node *node, struct entry *entry)
{
    int error = op_write(op, node->view);
    if (error)
        return error;
    op_changes(op, node_place(node));
    if (view_is_outside(node->view) && node->file && node->file->state != FILE_DETACHED &&
        file_has_changes(node->file)) {
        error = record_commit(op, node, NULL);
        if (!error)
            error = op_write_again(op);
    }
    if (!error)
        error = find_entry(op, node, entry);
    /* The kernel checked the permissions of a record that has lost its name since. */
    return !error && entry->attributes.ino != node->ino ? -ESTALE : error;
}

/* An open file goes on with the changed record, even one that was emptied. */
static int commit_change(struct op *op, struct node *node, const struct entry *entry)
{
    int error = op_commit(op);
    if (error || !node->file || !view_is_outside(node->view))
        return error;
    node->anchor = txn_anchor(op->tree->txn);
    return file_remember(node->file, op->tree, node->folder.table, entry);
}

static int change_stored(struct op *op, struct node *node, const struct attribute_change *change)
{
    struct entry entry;
    int error = find_entry_to_change(op, node, &entry);
    if (error)
        return error;
    if (node->file && node->file->state == FILE_DETACHED)
        return change_uncommitted(op, node, NULL, node->file, change);
    if (S_ISDIR(node->type) && !(change->fields & ~TIME_FIELDS)) {
        attribute_change_apply(change, &entry.attributes);
        error = tree_save_times(op->tree, node_as_folder(node), &entry.attributes);
    } else {
        error = record_change_stored(op, node_place(node), &entry, change);
    }
    return error ? error : commit_change(op, node, &entry);
}

int attributes_set(struct op *op, struct node *node, struct record_handle *handle,
                   const struct stat *values, int fields)
{
    struct attribute_change change = change_from(values, fields);
    struct entry entry;
    int error = op_read(op, node->view);
    if (!error && node->file)
        error = record_resolve(op, node, &entry);
    if (error)
        return error;
    if (!handle)
        handle = record_own_replacement(op, node);
    struct file *file = uncommitted_target(node, handle);
    if (file) {
        error = change_uncommitted(op, node, handle, file, &change);
    } else {
        op_release(op);
        error = change_stored(op, node, &change);
        handle = NULL;
    }
    if (error)
        return error;
    /* What it has just committed is not durable yet, but the reply will wait for that. */
    hot_time anchor = txn_anchor(op->tree->txn);
    struct stat status;
    op_end_tree(op);
    error = op_read(op, node->view);
    if (!error)
        error = op_catch_up(op, anchor);
    if (error >= 0)
        error = attributes_get(op, node, handle, &status);
    if (!error)
        op_reply_attributes(op, node, &status);
    return error;
}

int attributes_read_link(struct op *op, struct node *node)
{
    struct entry entry;
    int error = op_read(op, node->view);
    if (!error)
        error = record_resolve(op, node, &entry);
    if (error)
        return error;
    op->reply.kind = REPLY_LINK;
    uint8_t *target = buffer_extend(&op->reply.bytes, entry.attributes.size);
    return target ? content_read(op->tree, node->folder.table, &entry, 0, entry.attributes.size,
                                 target)
                  : -ENOMEM;
}

static bool is_in_hot_table(struct op *op, struct node *node)
{
    enum engine_kind kind;
    if (node->control || node->ino == ROOT_INO || op_read(op, node->view))
        return false;
    uint64_t table = S_ISDIR(node->type) ? node_as_folder(node).table : node->folder.table;
    return txn_table_engine(op->tree->txn, table, &kind) == 0 && kind == ENGINE_HOT;
}

/* There is no fixed number of inodes, and zero for both counts is how to say so. */
int attributes_of_space(struct op *op, struct node *node, struct statvfs *space)
{
    struct engine *hot = op->fs->manager->engines[ENGINE_HOT];
    uint64_t total, available;
    int error = io_space(op->fs->manager->io, &total, &available);
    if (error)
        return error;
    if (is_in_hot_table(op, node)) {
        total = min_u64(total, op->fs->options->hot_max_bytes);
        available = min_u64(available, hot->ops->room(hot));
    }
    *space = (struct statvfs){
        .f_bsize = IO_BLOCK,
        .f_frsize = IO_BLOCK,
        .f_blocks = total / IO_BLOCK,
        .f_bfree = available / IO_BLOCK,
        .f_bavail = available / IO_BLOCK,
        .f_namemax = NAME_MAX,
    };
    return 0;
}

int attributes_get_extended(struct op *op, struct node *node, const char *name, size_t size)
{
    struct entry entry;
    struct slice value = {0};
    struct buffer *bytes = &op->reply.bytes;
    int error = op_read(op, node->view);
    if (!error)
        error = find_entry(op, node, &entry);
    if (!error && name)
        error = xattrs_get(&entry, name, &value);
    if (error)
        return error;
    if (name)
        buffer_append_slice(bytes, value);
    else
        xattrs_list(&entry, bytes);
    op->reply.kind = size ? REPLY_BYTES : REPLY_SIZE;
    op->reply.count = bytes->size;
    return size && bytes->size > size ? -ERANGE : 0;
}

int attributes_set_extended(struct op *op, struct node *node, const char *name,
                            const struct slice *value, int flags)
{
    op_lock(op, node->view);
    if (node->file && node->file->state != FILE_STORED) {
        int refusal = check_changeable(op, node->file);
        return refusal ? refusal : xattrs_set(&node->file->entry, name, value, flags);
    }
    op_release(op);
    struct entry entry;
    int error = find_entry_to_change(op, node, &entry);
    if (!error && node->file && node->file->state == FILE_DETACHED)
        return xattrs_set(&node->file->entry, name, value, flags);
    if (!error)
        error = xattrs_set(&entry, name, value, flags);
    struct attribute_change change = change_from(&(struct stat){0}, 0);
    if (!error)
        error = record_change_stored(op, node_place(node), &entry, &change);
    return error ? error : commit_change(op, node, &entry);
}
