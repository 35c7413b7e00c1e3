/* A store as a member of a cluster: one primary, whose commits go through a log in etcd, and
 * replicas that apply them. The member's own thread follows, takes over and steps down.
 *
 * The cluster opens and closes the store. It may recover or replace it meanwhile, but the store and
 * its manager keep their addresses. */
#pragma once

#include <limits.h>

#include "base/buffer.h"
#include "recovery/store.h"

struct cluster;

/* The texts must outlast the cluster. */
struct cluster_options {
    const char *urls; /* with `+` between them; NULL for a mount without a cluster */
    const char *name;
    char ca[PATH_MAX]; /* these three are absolute paths, or empty */
    char certificate[PATH_MAX];
    char key[PATH_MAX];
    uint64_t lease_seconds;
    uint64_t log_bytes; /* the most that the log may take in etcd */
};

enum {
    CLUSTER_URLS_MAX = 16,
    CLUSTER_NAME_MAX = 64,
};

struct cluster_setup {
    struct cluster_options options;
    struct store_options store;
    const char *mountpoint; /* for others to show */
    bool may_lead;
    /* Commits what every store must have, before the store founds a cluster. */
    int (*furnish)(struct manager *manager);
};

/* Whoever serves the store. The member's thread makes these calls. */
struct cluster_host {
    /* Before a planned handover, again and again for a moment: takes no new writers, and says
     * whether those that it has are done. It must not wait. */
    bool (*wind_up)(void *context);
    /* No commit is undecided any more, and none is taken. It must end all that could still write:
     * the next primary gives the serial numbers above `serial` out again. */
    void (*step_down)(void *context, uint64_t serial);
    /* Lets go of all that it holds of the store, and keeps off it while it calls `replace`. If that
     * fails there is no store any more, and this must not return. */
    void (*replace_store)(void *context, int (*replace)(void *argument), void *argument);
    void *context;
};

/* Founds, joins or rejoins, and opens the store. `io` is locked. Reports every failure. */
MUST_CHECK int cluster_open(const struct cluster_setup *setup, struct io *io, struct cluster **out);
struct store *cluster_store(struct cluster *cluster);
/* The host must last until cluster_stop() has returned. A primary stays one after that. */
MUST_CHECK int cluster_start(struct cluster *cluster, const struct cluster_host *host);
void cluster_stop(struct cluster *cluster);
/* Leaves the lead to others, and closes the store as store_close() does. */
MUST_CHECK int cluster_close(struct cluster *cluster);

/* status.c. These three read the store, and are thread-safe. */
bool cluster_is_primary(struct cluster *cluster);
void cluster_count(struct cluster *cluster, counter_visitor *visit, void *context);
/* The text of `.cluster`. */
void cluster_describe(struct cluster *cluster, struct buffer *text);

/* orders.c. These two wait, and keep off the store. They are thread-safe. */
/* Returns once this member is the primary; or -EROFS if it never leads, -ETIMEDOUT or -EINTR. */
MUST_CHECK int cluster_promote(struct cluster *cluster, struct interruption interruption);
/* Returns -EBUSY if that member is alive, -ENOENT or -ETIMEDOUT. */
MUST_CHECK int cluster_forget(struct cluster *cluster, uint64_t member);
