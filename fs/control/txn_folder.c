/* `.txn/`: a folder for each transaction. mkdir begins one, and rmdir aborts it. A user sees and
 * reaches only their own. */
#include "fs/attributes.h"
#include "fs/control/control.h"

/* Locks the view. */
static int enter_view(struct op *op, const char *name)
{
    struct view *view = strlen(name) > NAME_MAX ? NULL : views_find(&op->fs->views, name);
    if (!view)
        return strlen(name) > NAME_MAX ? -ENAMETOOLONG : -ENOENT;
    op_lock(op, view);
    view_drop(view);
    view_is_open(op->view);
    if (op->view->state == VIEW_GONE)
        return -ENOENT;
    return view_admits(op->view, op_owner(op).uid) ? 0 : -EACCES;
}

static int reply_with_view(struct op *op)
{
    struct stat status;
    int error = attributes_of_root(op, op->view, &status);
    struct node *top = error ? NULL : node_get(op->view, ROOT_INO, S_IFDIR);
    if (!top)
        return error ? error : -ENOMEM;
    op_reply_entry(op, top, &status);
    return 0;
}

static int lookup_view(struct op *op, UNUSED struct node *node, const char *name)
{
    int error = enter_view(op, name);
    return error ? error : reply_with_view(op);
}

static int list_views(struct op *op, UNUSED struct node *node, struct slice from,
                      name_visitor *visit, void *context)
{
    return views_list(&op->fs->views, op_owner(op).uid, from, visit, context);
}

static int make_view(struct op *op, const char *name)
{
    if (name[0] == GENERATED_NAME_START || strlen(name) > NAME_MAX)
        return name[0] == GENERATED_NAME_START ? -EPERM : -ENAMETOOLONG;
    struct view *view;
    int error = views_begin(&op->fs->views, name, op_owner(op).uid, &view);
    if (error)
        return error;
    op_lock(op, view);
    view_drop(view);
    return reply_with_view(op);
}

static int remove_view(struct op *op, const char *name)
{
    int error = enter_view(op, name);
    if (!error && op->view->state == VIEW_COMMITTING)
        error = -EALREADY;
    if (!error)
        view_end(op->view, VIEW_GONE);
    return error;
}

const struct control control_txn = {
    CONTROL_TXN,
    S_IFDIR | 0777,
    .stays = true,
    .lookup = lookup_view,
    .list = list_views,
    .make_folder = make_view,
    .remove_folder = remove_view,
};
