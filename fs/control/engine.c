/* `.tables/NAME/engine`: which engine holds a table, and the way to move it. */
#include "fs/batch/text.h"
#include "fs/control/text_file.h"
#include "txn/move.h"

static int render_engine(struct op *op, struct node *node, struct buffer *text)
{
    enum engine_kind kind;
    int error = op_read(op, node->view);
    if (!error)
        error = txn_table_engine(op->tree->txn, node->folder.table, &kind);
    if (!error)
        buffer_printf(text, "%s\n", engine_name(kind));
    return error;
}

/* If the caller is interrupted, a move that has begun goes on in the background. */
static int move_table(struct op *op, uint64_t table, enum engine_kind kind)
{
    struct table_move move = {op->fs->manager, table, kind, op_interruption(op), .refusal = 0};
    int error = move_run(&move);
    op_depend_on(op, move.anchor);
    return error;
}

static int accept_engine(struct op *op, struct node *node, struct slice text)
{
    op_lock(op, node->view);
    uint64_t table = node->folder.table;
    op_release(op);
    text = text_trim(text);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (text_is(text, engine_name(kind)))
            return fs_is_read_only(op->fs) ? -EROFS : move_table(op, table, kind);
    }
    return text.size ? -EINVAL : 0;
}

static int open_engine(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_engine, .accept = accept_engine};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_engine = {
    CONTROL_ENGINE,
    S_IFREG | 0644,
    .describe = control_borrow_rights,
    .open = open_engine,
};
