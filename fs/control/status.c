/* `.status`: how a transaction stands, and why. */
#include <inttypes.h>

#include "fs/control/text_file.h"
#include "fs/workers.h"

/* With delayed syncs, a crash could give the number of the view's last commit to another. */
static void append_cursor(struct op *op, hot_time cursor, struct buffer *text)
{
    struct manager *manager = op->fs->manager;
    op_release(op);
    if (cursor.tick > manager_durable(manager).tick)
        workers_expect_wait();
    if (pipeline_wait(&manager->pipeline, cursor) == 0)
        buffer_printf(text, "cursor %" PRIu64 "\n", cursor.tick);
}

static int render_status(struct op *op, struct node *node, struct buffer *text)
{
    static const char *const states[] = {
        [VIEW_OPEN] = "open",     [VIEW_COMMITTING] = "open", [VIEW_CONFLICT] = "conflict",
        [VIEW_FAILED] = "failed", [VIEW_EXPIRED] = "expired",
    };
    struct view *view = node->view;
    op_lock(op, view);
    bool open = view_is_open(view);
    if (view->state == VIEW_GONE)
        return -ENOENT;
    buffer_printf(text, "%s\n", states[view->state]);
    if (view->reason.size)
        buffer_printf(text, "reason %s\n", buffer_text(&view->reason));
    buffer_printf(text, "level %s%s%s\n", words_level_name(view->level),
                  view->read_only ? " read-only" : "",
                  gate_held_by(&op->fs->manager->gate, &view->ticket) ? " exclusive" : "");
    buffer_printf(text, "age %" PRIu64 "\n", (clock_steady() - view->began) / SECOND);
    buffer_printf(text, "reads %zu\n", open ? txn_read_count(view->tree.txn) : view->reads);
    buffer_printf(text, "writes %zu\n", open ? txn_write_count(view->tree.txn) : view->writes);
    buffer_printf(text, "timeout %" PRIu32 "\n", view->timeout_seconds);
    if (open)
        append_cursor(op, txn_anchor(view->tree.txn), text);
    return 0;
}

static int open_status(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_status};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_status = {CONTROL_STATUS, S_IFREG | 0400, .open = open_status};
