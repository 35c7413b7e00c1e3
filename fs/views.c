#include "fs/views.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "fs/fs.h"
#include "fs/prune.h"

enum {
    PRUNINGS_MAX = 8,
};

static struct view **view_in(struct skipnode *node)
{
    return SKIPNODE_PAYLOAD(struct view *, node);
}

void views_init(struct views *views, struct fs *fs)
{
    *views = (struct views){.fs = fs};
    if (getrandom(&views->name_prefix, sizeof views->name_prefix, 0) < 0)
        views->name_prefix = (uint64_t)fs->started.tv_sec * SECOND + (uint64_t)fs->started.tv_nsec;
    pthread_mutex_init(&views->mutex, NULL);
    skiplist_init(&views->by_name, sizeof(void *));
    list_init(&views->leaving);
    list_init(&views->left);
}

void views_destroy(struct views *views)
{
    for (struct skipnode *node = views->by_name.first[0]; node; node = skipnode_next(node))
        view_destroy(*view_in(node));
    skiplist_free_all(&views->by_name);
    list_move_all(&views->left, &views->leaving);
    LIST_EACH(struct view, view, &views->left, link)
        view_destroy(view);
}

static int enter(struct views *views, struct view *view)
{
    struct skipnode *node = NULL;
    pthread_mutex_lock(&views->mutex);
    bool taken = skiplist_find(&views->by_name, slice_text(view->name));
    if (!taken)
        node = skiplist_new_node(&views->by_name, slice_text(view->name));
    if (node) {
        *view_in(node) = view;
        skiplist_insert(&views->by_name, node);
        views->count++;
        view_hold(view);
    }
    pthread_mutex_unlock(&views->mutex);
    return node ? 0 : taken ? -EEXIST : -ENOMEM;
}

int views_begin(struct views *views, const char *name, uid_t owner, struct view **out)
{
    int error = quota_take(&views->fs->quota);
    if (error)
        return error;
    struct view *view = view_new(views->fs, VIEW_OPEN);
    if (!view) {
        quota_return(&views->fs->quota);
        return -ENOMEM;
    }
    view->number = ++views->begun;
    view->owner = owner;
    if (name)
        snprintf(view->name, sizeof view->name, "%s", name);
    else
        snprintf(view->name, sizeof view->name, "%c%016" PRIx64 "-%" PRIu64, GENERATED_NAME_START,
                 views->name_prefix, view->number);
    error = view_take_snapshot(view);
    if (!error)
        error = enter(views, view);
    if (error) {
        views->ended++;
        quota_return(&views->fs->quota);
        view_destroy(view);
    } else {
        *out = view;
    }
    return error;
}

struct view *views_find(struct views *views, const char *name)
{
    pthread_mutex_lock(&views->mutex);
    struct skipnode *node = skiplist_find(&views->by_name, slice_text(name));
    struct view *view = node ? *view_in(node) : NULL;
    if (view)
        view_hold(view);
    pthread_mutex_unlock(&views->mutex);
    return view;
}

int views_list(struct views *views, uid_t user, struct slice from, name_visitor *visit,
               void *context)
{
    int status = 0;
    pthread_mutex_lock(&views->mutex);
    for (struct skipnode *node =
             skiplist_first(&views->by_name, (struct range){.low = from}, FORWARD);
         node && !status; node = skipnode_next(node)) {
        const struct view *view = *view_in(node);
        if (view_admits(view, user))
            status = visit(context, skipnode_key(node), S_IFDIR, view_public_ino(view, ROOT_INO));
    }
    pthread_mutex_unlock(&views->mutex);
    return visit_result(status);
}

uint64_t views_oldest(struct views *views)
{
    uint64_t oldest = UINT64_MAX;
    pthread_mutex_lock(&views->mutex);
    for (struct skipnode *node = views->by_name.first[0]; node; node = skipnode_next(node)) {
        const struct view *view = *view_in(node);
        if (!view->has_ended)
            oldest = min_u64(oldest, view->began);
    }
    pthread_mutex_unlock(&views->mutex);
    return oldest;
}

/* The registry's reference goes on to the list of those that are leaving. */
void views_remove(struct views *views, struct view *view)
{
    pthread_mutex_lock(&views->mutex);
    struct skipnode *node = skiplist_find(&views->by_name, slice_text(view->name));
    skiplist_unlink(&views->by_name, node);
    skiplist_free_node(&views->by_name, node);
    views->count--;
    list_append(&views->leaving, &view->link);
    pthread_mutex_unlock(&views->mutex);
    quota_return(&views->fs->quota);
}

void views_forget(struct views *views, struct view *view)
{
    pthread_mutex_lock(&views->mutex);
    list_remove(&view->link);
    pthread_mutex_unlock(&views->mutex);
}

/* Gives an array of references to the views that have been idle for so long. Without memory it is
 * empty. */
static struct view **hold_views(struct views *views, uint64_t idle, size_t *count)
{
    *count = 0;
    pthread_mutex_lock(&views->mutex);
    struct view **all = views->count ? calloc(views->count, sizeof(void *)) : NULL;
    for (struct skipnode *node = views->by_name.first[0]; all && node; node = skipnode_next(node)) {
        if (!idle || clock_steady() > (*view_in(node))->ticket.last_active + idle)
            view_hold(all[(*count)++] = *view_in(node));
    }
    pthread_mutex_unlock(&views->mutex);
    return all;
}

void views_expire(struct views *views)
{
    size_t count;
    /* No time-out is shorter than a second. */
    struct view **all = hold_views(views, SECOND, &count);
    for (size_t i = 0; i < count; i++) {
        if (pthread_mutex_trylock(&all[i]->mutex) == 0) {
            view_is_open(all[i]);
            pthread_mutex_unlock(&all[i]->mutex);
        }
        view_drop(all[i]);
    }
    free(all);
}

/* A shell may still stand in the folder, so it asks a few times and then leaves it to the kernel.
 */
static void see_off(struct views *views)
{
    struct list leaving;
    list_init(&leaving);
    pthread_mutex_lock(&views->mutex);
    list_move_all(&leaving, &views->leaving);
    pthread_mutex_unlock(&views->mutex);
    LIST_EACH(struct view, view, &leaving, link) {
        bool again = prune_view(view) && ++view->prunings < PRUNINGS_MAX;
        pthread_mutex_lock(&views->mutex);
        list_remove(&view->link);
        list_append(again ? &views->leaving : &views->left, &view->link);
        pthread_mutex_unlock(&views->mutex);
        if (!again)
            view_drop(view);
    }
}

static void shed_nodes(struct views *views)
{
    size_t count, total = views->fs->node_count;
    if (total <= NODES_KEPT || views->fs->cannot_prune)
        return;
    prune_excess(views->fs->outside, total);
    struct view **all = hold_views(views, 0, &count);
    for (size_t i = 0; i < count; i++) {
        prune_excess(all[i], total);
        view_drop(all[i]);
    }
    free(all);
}

void views_fail_all(struct views *views, const char *reason)
{
    for (struct skipnode *node = views->by_name.first[0]; node; node = skipnode_next(node)) {
        struct view *view = *view_in(node);
        pthread_mutex_lock(&view->mutex);
        if (view->state == VIEW_OPEN) {
            buffer_append_text(&view->reason, reason);
            view_end(view, VIEW_FAILED);
        }
        pthread_mutex_unlock(&view->mutex);
    }
}

void views_prune(struct views *views)
{
    see_off(views);
    shed_nodes(views);
}
