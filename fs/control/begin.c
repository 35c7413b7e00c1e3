/* `.begin`: the first read of a handle begins a transaction, and gives its folder's path. */
#include "fs/control/text_file.h"

static int begin(struct op *op, UNUSED struct node *node, struct buffer *text)
{
    struct view *view;
    int error = views_begin(&op->fs->views, NULL, op_owner(op).uid, &view);
    if (error)
        return error;
    buffer_printf(text, "%s/.txn/%s\n", op->fs->options->mountpoint, view->name);
    view_drop(view);
    return 0;
}

static int open_begin(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = begin, .once = true};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_begin = {CONTROL_BEGIN, S_IFREG | 0444, .stays = true,
                                      .open = open_begin};
