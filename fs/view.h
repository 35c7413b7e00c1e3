/* A view: the store as one transaction shows it in its folder. The mount's root is a view too, the
 * one "outside", in which each request is a transaction of its own.
 *
 * The mutex guards everything that is not atomic or constant. */
#pragma once

#include "fs/batch/words.h"
#include "fs/node.h"
#include "fs/tree/tree.h"

struct fs;

enum view_state {
    VIEW_OUTSIDE,
    VIEW_OPEN,
    VIEW_COMMITTING, /* waits for its sync */
    VIEW_CONFLICT,
    VIEW_FAILED,
    VIEW_EXPIRED,
    VIEW_GONE,
};

struct view {
    struct fs *fs;
    _Atomic size_t references;
    uint64_t number;
    uid_t owner;
    char name[NAME_MAX + 1];

    pthread_mutex_t mutex;
    enum view_state state;
    struct node_table nodes;
    struct tree tree;
    struct buffer reason; /* why it is no longer open */
    bool is_in_doubt;     /* it has failed, but the cluster may have its commit */

    enum txn_level level;
    bool read_only;
    bool exclusive;
    bool accessed;
    struct gate_ticket ticket; /* its `last_active` is the view's */
    uint32_t timeout_seconds;
    unsigned waiting; /* requests at the gate, during which it is not idle */
    uint64_t began;
    _Atomic bool has_ended; /* it is no longer open */
    size_t reads;           /* the counts at its end */
    size_t writes;

    struct list link;  /* the registry's, once it is gone */
    unsigned prunings; /* likewise */
};

/* Returns a view with one reference, or NULL. */
struct view *view_new(struct fs *fs, enum view_state state);
void view_hold(struct view *view);
/* The last reference must not be dropped with the mutex held. */
void view_drop(struct view *view);
/* Frees it whatever references its nodes have, when the mount is over. */
void view_destroy(struct view *view);

static inline bool view_is_outside(const struct view *view)
{
    return view->number == 0;
}

/* The rest needs the mutex. */

/* Takes a fresh snapshot, with the view's present level. */
MUST_CHECK int view_take_snapshot(struct view *view);
void view_set_level(struct view *view);
void view_touch(struct view *view);
/* Whether it is open, after expiring it if it has been idle for too long. */
bool view_is_open(struct view *view);
/* Ends the transaction if it is open, and enters `state`. VIEW_GONE also removes the folder; the
 * caller holds its own reference then. */
void view_end(struct view *view, enum view_state state);
/* Fails an open transaction because of what happened to the record at `place`. */
void view_fail(struct view *view, struct place place, const char *reason);

/* Whether the kernel may keep what it learns here: nothing but its own requests changes it. */
bool view_is_cacheable(const struct view *view);
/* Whether lookups and reads have to reach the daemon to be checked at commit. */
bool view_tracks_reads(const struct view *view);
/* The inode number that users see. It differs in each view, or `diff` and `cp` would take a
 * record there and the same record outside for one file. */
uint64_t view_public_ino(const struct view *view, uint64_t ino);
