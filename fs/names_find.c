/* Looks names up, and opens or creates the records that they name. */
#include <fcntl.h>

#include "fs/names.h"
#include "fs/record.h"

/* A snapshot from before a rename or a draft's commit would show the node as it no longer is. A
 * newer one may show another node, of which the same holds. The view's lock keeps the nodes from
 * asking for ever newer ones. */
static int find_current(struct op *op, struct place place, struct entry *entry)
{
    int error;
    do {
        error = tree_lookup(op->tree, place, entry);
        if (error || !view_is_outside(op->view))
            return error;
        const struct node *node = node_find(op->view, entry->attributes.ino);
        bool known = node && place_equal(node_place(node), place);
        error = op_catch_up(op, known ? node->anchor : op->view->nodes.moved_at);
    } while (error > 0);
    return error;
}

/* Under `read-committed` a record that the view has written stays under its name, while another
 * commit may take the original elsewhere. They are two from then on, and need two nodes. */
static int part_twins(struct op *op, struct place place, const struct entry *found)
{
    struct node *twin = node_find(op->view, found->attributes.ino);
    if (!twin || S_ISDIR(twin->type) || txn_level(op->tree->txn) != TXN_READ_COMMITTED ||
        place_equal(node_place(twin), place))
        return 0;
    struct entry entry;
    int error = tree_find(op->tree, node_place(twin), &entry);
    if (error || entry.attributes.ino != twin->ino)
        return error == -ENOENT ? 0 : error;
    entry.attributes.ino = manager_next_serial(op->fs->manager);
    error = tree_save(op->tree, node_place(twin), &entry);
    if (!error)
        node_renumber(twin, entry.attributes.ino);
    return error;
}

int names_find(struct op *op, struct place place, struct node **node, struct stat *status)
{
    *node = node_find_fresh(op->view, place);
    if (node_is_unborn(*node))
        return record_status(op, *node, NULL, status);
    struct entry entry;
    int error = *node ? op_catch_up(op, (*node)->anchor) : 0;
    if (error >= 0)
        error = find_current(op, place, &entry);
    if (!error)
        error = part_twins(op, place, &entry);
    if (error)
        return error;
    *node = node_get_at(op->view, entry.attributes.ino, entry.attributes.mode, place);
    if (!*node)
        return -ENOMEM;
    if ((*node)->file)
        return record_status(op, *node, NULL, status);
    if (S_ISDIR(entry.attributes.mode))
        node_stamp_for_fresh(op->view, &entry.attributes);
    status_from(op->view, &entry.attributes, status);
    return 0;
}

int names_lookup(struct op *op, struct node *parent, const char *name)
{
    struct node *node;
    struct stat status;
    int error = op_read(op, parent->view);
    if (!error)
        error = op_catch_up(op, parent->anchor);
    if (error >= 0)
        error = names_find(op, place_in(parent, name), &node, &status);
    if (!error)
        op_reply_entry(op, node, &status);
    return error == -ECANCELED ? -ENOENT : error;
}

static bool wants_to_write(int flags)
{
    return (flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC;
}

/* Outside a transaction an open changes nothing in the store yet. */
static int enter(struct op *op, struct view *view, bool writing)
{
    if (writing && view_is_outside(view) && (fs_is_read_only(op->fs) || op->fs->winding_up))
        return -EROFS;
    return writing && !view_is_outside(view) ? op_write(op, view) : op_read(op, view);
}

static int access_for(int flags)
{
    return ((flags & O_ACCMODE) != O_WRONLY ? R_OK : 0) | (wants_to_write(flags) ? W_OK : 0);
}

/* The name has gone to another record since the kernel looked it up and checked its permissions. A
 * refusal is left to the kernel's next try. */
static int open_heir(struct op *op, struct place place, int flags)
{
    struct entry entry;
    struct stat status;
    int error = find_current(op, place, &entry);
    if (error)
        return error;
    status_from(op->view, &entry.attributes, &status);
    if (!S_ISREG(status.st_mode) || op_check_access(op, &status, access_for(flags)))
        return -ESTALE;
    struct node *heir = node_get_at(op->view, entry.attributes.ino, entry.attributes.mode, place);
    if (!heir)
        return -ENOMEM;
    error = record_resolve(op, heir, &entry);
    if (!error)
        error = entry.attributes.ino == heir->ino ? record_open(op, heir, &entry, flags, false)
                                                  : -ESTALE;
    node_tidy(heir);
    return error;
}

static int open_node(struct op *op, struct node *node, int flags)
{
    struct entry entry;
    int error = record_resolve(op, node, &entry);
    if (error)
        return error;
    return entry.attributes.ino == node->ino ? record_open(op, node, &entry, flags, false)
                                             : open_heir(op, node_place(node), flags);
}

/* With ESTALE the kernel looks the name up again, and may then create it. */
int names_open(struct op *op, struct node *node, int flags)
{
    int error = enter(op, node->view, wants_to_write(flags));
    if (!error)
        error = open_node(op, node, flags);
    return error == -ENOENT ? -ESTALE : error;
}

/* The name came into being after the kernel found it missing, so that has checked no permission. */
static int open_after_all(struct op *op, struct node *node, const struct stat *status, int flags)
{
    if (flags & O_EXCL || !S_ISREG(node->type))
        return flags & O_EXCL ? -EEXIST : -ESTALE;
    int error = op_check_access(op, status, access_for(flags));
    return error ? error : open_node(op, node, flags);
}

static int create_record(struct op *op, struct place place, mode_t mode, int flags,
                         struct node **node)
{
    struct entry entry;
    int error = tree_new_entry(op->tree, place, S_IFREG | (mode & ALLPERMS), op_owner(op), &entry);
    op_changes(op, place);
    if (!error)
        error = content_check(op->tree, place.folder.table, 0, 0);
    if (!error && !view_is_outside(op->view))
        error = tree_add(op->tree, place, &entry);
    if (error)
        return error;
    *node = node_get_at(op->view, entry.attributes.ino, S_IFREG, place);
    if (!*node)
        return -ENOMEM;
    return record_open(op, *node, &entry, flags, true);
}

/* Outside a transaction the record is in no commit yet, so nothing else would notice if its folder
 * had just been removed. The newest state says. Only a failure has to wait for that to be durable.
 */
static int check_folder_stands(struct op *op, struct folder folder)
{
    if (!view_is_outside(op->view))
        return 0;
    struct tree newest;
    struct entry entry;
    int error = tree_begin(&newest, op->fs->manager, TXN_AT_NEWEST, TXN_SNAPSHOT);
    if (error)
        return error;
    error = tree_folder(&newest, folder, &entry, NULL);
    if (error)
        op_depend_on(op, txn_anchor(newest.txn));
    tree_end(&newest);
    return error;
}

int names_create(struct op *op, struct node *parent, const char *name, mode_t mode, int flags)
{
    int error = enter(op, parent->view, true);
    if (!error)
        error = op_catch_up(op, parent->anchor);
    if (error < 0)
        return error;
    struct place place = place_in(parent, name);
    struct node *node = NULL;
    struct stat status;
    error = names_find(op, place, &node, &status);
    if (!error) {
        error = open_after_all(op, node, &status, flags);
    } else {
        node = NULL;
        if (error == -ENOENT)
            error = check_folder_stands(op, place.folder);
        if (!error)
            error = create_record(op, place, mode, flags, &node);
    }
    if (!error) {
        struct record_handle *handle = record_handle_of(handle_of(op->reply.file.fh));
        /* The open has succeeded, so a failure here only leaves older attributes. */
        if (record_status(op, handle->node, handle, &status))
            status_from(op->view, &record_file(handle)->entry.attributes, &status);
        op_reply_entry(op, handle->node, &status);
        op->reply.kind = REPLY_CREATE;
    }
    if (node)
        node_tidy(node);
    return error;
}
