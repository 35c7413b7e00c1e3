/* Commits the drafts of records that are open outside a transaction. */
#include "fs/record.h"

/* Another path may have taken the name since the record was created. What is there gives way. Only
 * the bytes of the same user's record stay underneath, so that an appender adds to them. */
static int find_ground(struct op *op, struct node *node, struct entry *entry, bool *exists)
{
    struct entry ground;
    *entry = node->file->entry;
    *exists = false;
    int error = tree_find(op->tree, node_place(node), &ground);
    if (error || S_ISDIR(ground.attributes.mode))
        return error == -ENOENT ? 0 : error ? error : -EISDIR;
    *exists = S_ISREG(ground.attributes.mode) && ground.attributes.uid == entry->attributes.uid;
    if (!*exists)
        return tree_remove(op->tree, node_place(node), &ground);
    entry->attributes.size = ground.attributes.size;
    entry->attributes.content = ground.attributes.content;
    if (!is_chunked(&ground.attributes))
        memcpy(entry->data, ground.data, ground.attributes.size);
    return 0;
}

static int store(struct op *op, struct node *node, const struct file *file, struct entry *entry)
{
    bool exists = true;
    int error = node->file->state == FILE_NEW ? find_ground(op, node, entry, &exists) : 0;
    if (!error)
        error = draft_apply(&file->draft, op->tree, node->folder.table, entry);
    if (error)
        return error;
    /* A replacement takes over the node's changes of mode and owner, then has its own say. */
    attribute_change_apply(&node->file->change, &entry->attributes);
    attribute_change_apply(&file->change, &entry->attributes);
    error = exists ? tree_save(op->tree, node_place(node), entry)
                   : tree_add_late(op->tree, node_place(node), entry, node->created);
    return error ? error : op_commit(op);
}

/* Readers keep the old file. So does whoever is still creating it: that one's bytes
 * must replace these at its close, and not mix with them. */
void record_install_replacement(struct record_handle *replacer)
{
    struct node *node = replacer->node;
    struct file *old = node->file;
    node->file = replacer->own;
    node->file->state = old->state;
    replacer->own = NULL;
    replacer->replacing = false;
    old->state = FILE_DETACHED;
    LIST_EACH(struct record_handle, handle, &node->handles, link) {
        if (handle->creating) {
            handle->own = file_hold(old);
            handle->replacing = true;
        }
    }
    file_drop(old);
}

int record_commit(struct op *op, struct node *node, struct record_handle *replacer)
{
    struct entry entry;
    int error = record_resolve(op, node, &entry);
    bool named = node->file->state != FILE_DETACHED;
    if (!error && named)
        error = store(op, node, replacer ? replacer->own : node->file, &entry);
    if (!error && replacer)
        record_install_replacement(replacer);
    if (!error && named) {
        LIST_EACH(struct record_handle, handle, &node->handles, link) {
            handle->creating = false;
            handle->is_carried = !handle->replacing;
        }
        node->anchor = txn_anchor(op->tree->txn);
        node->file->state = FILE_STORED;
        file_forget_changes(node->file);
        /* The commit stands in any case, and the next access looks the record up again. */
        if (file_remember(node->file, op->tree, node->folder.table, &entry))
            node->file->entry.attributes.size = 0;
    }
    op_end_tree(op);
    return error;
}

static bool is_due(const struct node *node, uint64_t now)
{
    return node->file->state != FILE_DETACHED && node->file->commit_by &&
           node->file->commit_by <= now;
}

/* A file that lies open for days must not keep all old versions in the store alive. */
static bool renew_snapshots(struct op *op, uint64_t now)
{
    bool any_due = false;
    LIST_EACH(struct node, node, &op->view->nodes.open, open_link) {
        struct entry entry;
        LIST_EACH(struct record_handle, handle, &node->handles, link)
            stage_renew(&record_file(handle)->draft.stage);
        stage_renew(&node->file->draft.stage);
        if (node->file->snapshot.txn &&
            node->anchor.tick < manager_acknowledged(op->fs->manager).tick &&
            (op_read(op, op->view) || record_resolve(op, node, &entry)))
            continue;
        any_due |= is_due(node, now);
    }
    return any_due;
}

void record_sweep(struct fs *fs)
{
    enum {
        RETRY_SECONDS = 5, /* after a failure, which the writer hears of at its close */
    };
    struct op op;
    op_start(&op, fs, NULL);
    op_lock(&op, fs->outside);
    uint64_t now = clock_steady();
    bool any_due = renew_snapshots(&op, now);
    op_release(&op);
    if (any_due && op_write(&op, fs->outside) == 0) {
        LIST_EACH(struct node, node, &fs->outside->nodes.open, open_link) {
            if (is_due(node, now) && (op_write_again(&op) || record_commit(&op, node, NULL)))
                node->file->commit_by = now + RETRY_SECONDS * SECOND;
        }
    }
    op_release(&op);
}
