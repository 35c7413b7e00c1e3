/* What all parts of a mount share.
 *
 * Lock order: the turnstile; the gate; a view's mutex; the mutex of `outside`; the commit latch;
 * and last `mutex` or that of `views`. */
#pragma once

#include <fuse_lowlevel.h>

#include "base/ticker.h"
#include "fs/batch/quota.h"
#include "fs/control/changes.h"
#include "fs/daemon.h"
#include "fs/latency.h"
#include "fs/order.h"
#include "fs/procs/procs.h"
#include "fs/turnstile.h"
#include "fs/upheaval.h"
#include "fs/views.h"
#include "recovery/store.h"

struct fs {
    const struct daemon_options *options;
    struct store *store;
    struct manager *manager;
    struct cluster *cluster; /* or NULL */
    struct turnstile turnstile;
    _Atomic bool winding_up; /* for a handover, so no record is opened for writing */
    struct fuse_session *session;
    struct workers *workers;
    struct owner owner; /* the daemon's */
    struct timespec started;
    _Atomic bool stopping;

    struct view *outside; /* the store as it is seen outside any transaction */
    struct node *root;
    uint64_t drafted[ENGINE_COUNT]; /* bytes that open files will commit; under its mutex */
    struct views views;
    _Atomic size_t node_count; /* in all views */
    bool cannot_prune;         /* the kernel is too old; for the sweep alone */
    struct quota quota;
    struct procs *procs;
    struct order order;
    struct changes_waiters changes;
    _Atomic size_t held_replies;
    _Atomic size_t orphans; /* see handle.h */
    struct latency latency;
    struct ticker transaction_sweeper;
    struct ticker record_sweeper;
    struct ticker indexer;
    _Atomic uint32_t index_builders; /* requests that are building an index */
    uint64_t index_after;            /* these two are the indexer's: when to try again, */
    engine_time indexes_settled;     /* and 1 plus the catalog's time when nothing was left */

    pthread_mutex_t mutex; /* guards the next three */
    struct list handles;
    struct list batches;     /* the handles of `.batch` */
    struct list loose_nodes; /* those that are in no view's table */
};

static inline bool fs_is_read_only(const struct fs *fs)
{
    return fs->options->read_only || fs->manager->is_replica;
}

/* Commits what every mount expects of a store, where that is missing. */
MUST_CHECK int fs_furnish(struct manager *manager);

/* `fs` is zeroed. Call fs_destroy() afterwards, whatever this returns. */
MUST_CHECK int fs_init(struct fs *fs, const struct daemon_options *options, struct store *store,
                       struct cluster *cluster);
/* Needs `session`. */
MUST_CHECK int fs_start_sweeps(struct fs *fs);
/* Once no worker runs: stops the sweeps, and waits for the replies that are held. */
void fs_wind_down(struct fs *fs);
/* Closes what is open. `all_closed` says that the kernel has unmounted, so that every file has had
 * its last close even if its RELEASE was lost. */
void fs_destroy(struct fs *fs, bool all_closed);
