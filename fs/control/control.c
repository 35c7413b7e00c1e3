#include "fs/control/control.h"

#include <stdlib.h>

#include "fs/record.h"

static const struct {
    const char *name;
    const struct control *control;
    bool outside;
} reserved[] = {
    {".batch", &control_batch, true},     {".begin", &control_begin, true},
    {".txn", &control_txn, true},         {".tables", &control_tables, true},
    {".stats", &control_stats, true},     {".help", &control_help, true},
    {".backup", &control_backup, true},   {".ctl", &control_ctl, false},
    {".status", &control_status, false},  {".by", &control_by, true},
    {".by", &control_by, false},          {".changes", &control_changes, true},
    {".cluster", &control_cluster, true},
};

uint64_t control_ino(enum control_id id, uint64_t table)
{
    return UINT64_C(1) << 62 | table << 8 | id;
}

int control_describe(struct op *op, struct node *node, struct stat *status)
{
    struct timespec started = op->fs->started;
    struct attributes attributes = {
        node->ino, node->control->mode, node->view->owner, op->fs->owner.gid, started, started,
        started,   .size = 0,
    };
    status_from(node->view, &attributes, status);
    return node->control->describe ? node->control->describe(op, node, status) : 0;
}

int control_reply(struct op *op, struct view *view, const struct control *control, uint64_t table)
{
    op_lock(op, view);
    struct node *node = node_get(view, control_ino(control->id, table), control->mode);
    if (!node)
        return -ENOMEM;
    node->control = control;
    if (table)
        node->folder = (struct folder){table, table};
    struct stat status;
    int error = control_describe(op, node, &status);
    if (!error)
        op_reply_entry(op, node, &status);
    node_tidy(node);
    return error;
}

/* The kernel lets one write at a time into a node, for as long as its reply is held. With a node
 * for each lookup, the handles of `.batch` wait for their syncs side by side. */
static int reply_with_loose_node(struct op *op, const struct control *control)
{
    struct fs *fs = op->fs;
    struct node *node = node_new(fs->outside, control_ino(control->id, 0), control->mode);
    if (!node)
        return -ENOMEM;
    node->control = control;
    node->loose = true;
    struct stat status;
    int error = control_describe(op, node, &status);
    if (error) {
        free(node);
        return error;
    }
    op_reply_entry(op, node, &status);
    pthread_mutex_lock(&fs->mutex);
    list_append(&fs->loose_nodes, &node->link);
    pthread_mutex_unlock(&fs->mutex);
    return 0;
}

int control_lookup(struct op *op, struct view *view, const char *name)
{
    for (size_t i = 0; i < COUNT_OF(reserved); i++) {
        if (reserved[i].outside != view_is_outside(view) || strcmp(reserved[i].name, name) != 0)
            continue;
        if (reserved[i].control == &control_cluster && !op->fs->cluster)
            return -ENOENT;
        if (reserved[i].control == &control_batch)
            return reply_with_loose_node(op, &control_batch);
        op_lock(op, view);
        return view->state == VIEW_GONE ? -ENOENT : control_reply(op, view, reserved[i].control, 0);
    }
    return strlen(name) > NAME_MAX ? -ENAMETOOLONG : -ENOENT;
}
