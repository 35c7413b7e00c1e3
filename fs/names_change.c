/* Makes, removes and renames entries. */
#include <stdio.h>

#include "fs/names.h"
#include "fs/record.h"

static int check_free(struct op *op, struct place place)
{
    struct entry entry;
    const struct node *fresh = node_find_fresh(op->view, place);
    int error = node_is_unborn(fresh) ? 0 : tree_find(op->tree, place, &entry);
    return error == -ENOENT ? 0 : error ? error : -EEXIST;
}

int names_make(struct op *op, struct node *parent, const char *name, mode_t mode,
               const char *target)
{
    int error = op_write(op, parent->view);
    if (error)
        return error;
    struct place place = place_in(parent, name);
    struct entry entry;
    op_changes(op, place);
    error = check_free(op, place);
    if (!error)
        error = tree_new_entry(op->tree, place, mode, op_owner(op), &entry);
    if (!error && place.folder.table != CATALOG_TABLE)
        error = content_check(op->tree, place.folder.table, 0, target ? strlen(target) : 0);
    if (!error && target)
        error = content_write(op->tree, place.folder.table, &entry, 0, slice_text(target));
    if (!error)
        error = tree_add(op->tree, place, &entry);
    if (error)
        return error;
    struct node *node = node_get_at(op->view, entry.attributes.ino, mode, place);
    if (!node)
        return -ENOMEM;
    error = op_commit(op);
    if (!error) {
        struct stat status;
        status_from(op->view, &entry.attributes, &status);
        op_reply_entry(op, node, &status);
    }
    node_tidy(node);
    return error;
}

/* Gives the node, if there is one, of an entry that is about to go. */
static int prepare_removal(struct op *op, const struct entry *entry, struct node **node)
{
    *node = node_find(op->view, entry->attributes.ino);
    if (!S_ISDIR(entry->attributes.mode))
        return record_prepare_removal(op, *node);
    return node_any_fresh_in(op->view, entry->attributes.ino) ? -ENOTEMPTY : 0;
}

int names_remove(struct op *op, struct node *parent, const char *name, bool folder)
{
    int error = op_write(op, parent->view);
    if (error)
        return error;
    struct place place = place_in(parent, name);
    struct node *node = node_find_fresh(op->view, place);
    op_changes(op, place);
    struct entry entry;
    error = tree_find(op->tree, place, &entry);
    /* A record that is being created may hide one that another path has committed there. */
    if (node_is_unborn(node)) {
        if (folder)
            return -ENOTDIR;
        record_note_removal(op, node);
        if (error == -ENOENT || (!error && S_ISDIR(entry.attributes.mode)))
            return 0;
    }
    if (!error && S_ISDIR(entry.attributes.mode) != folder)
        error = folder ? -ENOTDIR : -EISDIR;
    if (!error)
        error = prepare_removal(op, &entry, &node);
    if (!error)
        error = tree_remove(op->tree, place, &entry);
    if (!error)
        error = op_commit(op);
    if (!error)
        record_note_removal(op, node);
    return error;
}

/* A rename is how programs publish a file, so what they have written to it commits first. */
static int publish(struct op *op, struct place place)
{
    struct entry entry;
    struct node *node = node_find_fresh(op->view, place);
    if (!node && tree_find(op->tree, place, &entry) == 0)
        node = node_find(op->view, entry.attributes.ino);
    if (!node || !node->file || node->file->state == FILE_DETACHED)
        return 0;
    struct record_handle *replacer = record_own_replacement(op, node);
    if (replacer && replacer->spoiled)
        return replacer->spoiled;
    if (!replacer && !file_has_changes(node->file))
        return 0;
    int error = record_commit(op, node, replacer);
    return error ? error : op_write_again(op);
}

int names_rename(struct op *op, struct node *parent, const char *name, struct node *new_parent,
                 const char *new_name, unsigned flags)
{
    int error = op_write(op, parent->view);
    if (error)
        return error;
    struct place from = place_in(parent, name), to = place_in(new_parent, new_name);
    op_changes(op, to);
    if (view_is_outside(op->view))
        error = publish(op, from);
    if (!error && node_find_fresh(op->view, to))
        error = publish(op, to);

    struct entry target;
    struct node *replaced = NULL;
    if (!error && flags == 0 && !place_equal(from, to) && tree_find(op->tree, to, &target) == 0)
        error = prepare_removal(op, &target, &replaced);
    if (error)
        return error;
    size_t known_moves = op->tree->moves.size;
    error = tree_rename(op->tree, from, to, flags);
    struct slice moves = slice_skip(buffer_slice(&op->tree->moves), known_moves);
    if (!error)
        error = node_prepare_moves(op->view, moves);
    if (!error)
        error = op_commit(op);
    if (error)
        return error;
    record_note_removal(op, replaced);
    node_apply_moves(op->view, moves, txn_anchor(op->tree->txn));
    return 0;
}
