/* The registry of views: the contents of `.txn`. Thread-safe. */
#pragma once

#include "base/skiplist.h"
#include "fs/view.h"

/* Names from `.begin` start with this, and no others may. */
#define GENERATED_NAME_START '@'

struct views {
    struct fs *fs;
    uint64_t name_prefix; /* differs for each start of the daemon */
    _Atomic uint64_t begun;
    _Atomic uint64_t ended; /* no longer open, whether or not the folder is still there */

    pthread_mutex_t mutex; /* guards the rest */
    struct skiplist by_name;
    size_t count;
    struct list leaving; /* gone, with a reference, while the kernel is asked to forget them */
    struct list left;    /* gone, and kept alive only by what the kernel still knows */
};

void views_init(struct views *views, struct fs *fs);
/* Frees every view, when the mount is over and no handle is left. */
void views_destroy(struct views *views);

/* Begins a transaction, under a new name if `name` is NULL. Gives a reference. */
MUST_CHECK int views_begin(struct views *views, const char *name, uid_t owner, struct view **out);
/* Gives a reference, or NULL. */
struct view *views_find(struct views *views, const char *name);
/* Lists the views that `user` may use, from the name `from` on. */
MUST_CHECK int views_list(struct views *views, uid_t user, struct slice from, name_visitor *visit,
                          void *context);

/* When the oldest open one began, by clock_steady(); or UINT64_MAX. */
uint64_t views_oldest(struct views *views);

static inline bool view_admits(const struct view *view, uid_t user)
{
    return user == 0 || user == view->owner;
}

void views_expire(struct views *views);
/* Asks the kernel to forget the views that are gone, and old nodes. It keeps off the store. */
void views_prune(struct views *views);
/* Fails every open one. Nobody may begin or end a view meanwhile. */
void views_fail_all(struct views *views, const char *reason);

/* For view.c. */
void views_remove(struct views *views, struct view *view);
void views_forget(struct views *views, struct view *view);
