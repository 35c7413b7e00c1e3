/* The process that serves one mount. */
#pragma once

#include "cluster/cluster.h"

#define DAEMON_DEFAULT_CHANGES UINT64_MAX

struct daemon_options {
    const char *store;      /* absolute and canonical; the folder exists */
    const char *mountpoint; /* likewise */
    uint64_t pool_bytes;
    uint64_t hot_max_bytes;
    uint64_t checkpoint_bytes;    /* 0 is the default */
    uint64_t sync_milliseconds;   /* 0 makes each commit durable */
    uint64_t spill_bytes;         /* likewise */
    uint64_t changes_bytes;       /* 0 is no feed, and DAEMON_DEFAULT_CHANGES fits the disk */
    uint32_t txn_timeout_seconds; /* 0 is never */
    bool read_only;
    bool allow_other;
    struct cluster_options cluster;
    const char *kernel_options; /* more options for libfuse, with commas between them; or NULL */

    struct reporter reporter;
    /* Called while another process holds the store. True means: try again. May sleep. */
    bool (*store_in_use)(void *context);
    /* Called once, when the mount answers requests. */
    void (*ready)(void *context);
    void *context;
};

/* Opens or creates the store, recovers it, mounts it with type `fuse.tandemfs` and the store's path
 * as its source, and serves until it is unmounted or SIGTERM, SIGINT or SIGHUP arrives. Then it
 * unmounts, makes everything durable and closes the store. Starts threads, so fork first.
 * Returns 0, or a negative errno after reporting why. */
MUST_CHECK int daemon_run(const struct daemon_options *options);
