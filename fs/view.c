#include "fs/view.h"

#include <stdlib.h>

#include "fs/file.h"

struct view *view_new(struct fs *fs, enum view_state state)
{
    struct view *view = calloc(1, sizeof *view);
    if (!view)
        return NULL;
    view->fs = fs;
    view->references = 1;
    view->state = state;
    view->level = TXN_SERIALIZABLE;
    view->timeout_seconds = fs->options->txn_timeout_seconds;
    view->read_only = state != VIEW_OUTSIDE && fs_is_read_only(fs);
    view->ticket.last_active = view->began = clock_steady();
    pthread_mutex_init(&view->mutex, NULL);
    node_table_init(&view->nodes);
    list_init(&view->link);
    return view;
}

void view_hold(struct view *view)
{
    view->references++;
}

void view_drop(struct view *view)
{
    if (--view->references > 0)
        return;
    views_forget(&view->fs->views, view);
    view_destroy(view);
}

void view_destroy(struct view *view)
{
    tree_end(&view->tree);
    node_table_destroy(&view->nodes);
    buffer_free(&view->reason);
    pthread_mutex_destroy(&view->mutex);
    free(view);
}

/* A transaction that never writes is never checked, so it need not keep its reads. */
static enum txn_level effective_level(const struct view *view)
{
    return view->read_only && view->level == TXN_SERIALIZABLE ? TXN_SNAPSHOT : view->level;
}

int view_take_snapshot(struct view *view)
{
    struct tree tree;
    int error = tree_begin(&tree, view->fs->manager, TXN_AT_DURABLE, effective_level(view));
    if (error)
        return error;
    tree_end(&view->tree);
    view->tree = tree;
    view->tree.keeps_moves = true;
    view->tree.guards_rights = view->fs->options->allow_other && view->owner != 0;
    return 0;
}

void view_set_level(struct view *view)
{
    txn_set_level(view->tree.txn, effective_level(view));
}

void view_touch(struct view *view)
{
    view->ticket.last_active = clock_steady();
}

static bool is_overdue(const struct view *view)
{
    return view->timeout_seconds && !view->waiting &&
           clock_steady() - view->ticket.last_active > view->timeout_seconds * SECOND;
}

bool view_is_open(struct view *view)
{
    if (view->state == VIEW_OPEN && is_overdue(view)) {
        buffer_printf(&view->reason, "idle for more than %u seconds", view->timeout_seconds);
        view_end(view, VIEW_EXPIRED);
    } else if (view->state >= VIEW_CONFLICT && view->state < VIEW_GONE && is_overdue(view)) {
        view_end(view, VIEW_GONE);
    }
    return view->state == VIEW_OPEN;
}

void view_end(struct view *view, enum view_state state)
{
    struct fs *fs = view->fs;
    if (view->state == VIEW_OPEN) {
        view->reads = txn_read_count(view->tree.txn);
        view->writes = txn_write_count(view->tree.txn);
        tree_end(&view->tree);
        /* Nothing can be read here any more, so what removed records kept of the store can go. */
        LIST_EACH(struct node, node, &view->nodes.open, open_link) {
            file_forget_changes(node->file);
            tree_end(&node->file->snapshot);
        }
        if (view->exclusive)
            gate_release(&fs->manager->gate, &view->ticket);
        view->has_ended = true;
        fs->views.ended++;
    }
    bool leaves = state == VIEW_GONE && view->state != VIEW_GONE;
    view->state = state;
    view_touch(view);
    if (leaves)
        views_remove(&fs->views, view);
}

void view_fail(struct view *view, struct place place, const char *reason)
{
    if (view->state != VIEW_OPEN)
        return;
    tree_append_path(&view->tree, place, &view->reason);
    buffer_printf(&view->reason, ": %s", reason);
    view_end(view, VIEW_FAILED);
}

bool view_is_cacheable(const struct view *view)
{
    return view->state == VIEW_OPEN && view->level != TXN_READ_COMMITTED;
}

bool view_tracks_reads(const struct view *view)
{
    return view->state == VIEW_OPEN && txn_level(view->tree.txn) == TXN_SERIALIZABLE;
}

uint64_t view_public_ino(const struct view *view, uint64_t ino)
{
    enum {
        TAG_SHIFT = 44,
        TAG_COUNT = (1 << 18) - 1,
    };
    return view_is_outside(view) ? ino : ino ^ (1 + view->number % TAG_COUNT) << TAG_SHIFT;
}
