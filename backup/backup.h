/* Makes a new store from a dump.
 *
 * Nothing goes through a log. The keys become the two engines' checkpoints as they arrive, at the
 * dump's anchor, so the new store numbers its commits on from there. Memory holds a buffer pool,
 * the page map and the catalog.
 *
 * BACKUP_MARKER is made first, and `catalog.db` last, once all else is durable. A folder with the
 * one but not the other is no store to a mount. */
#pragma once

#include "base/io.h"
#include "engines/times.h"

#define BACKUP_MARKER "unfinished-tandemfs-backup"

struct backup_source {
    const char *name; /* for messages */
    /* Fills `bytes` from the dump. Gives -ENODATA if that ends first. */
    int (*read)(void *context, uint8_t *bytes, size_t size);
    void *context;
};

/* A zero selects the default of any size. */
struct backup_options {
    uint64_t pool_bytes;
    uint64_t segment_blocks;
    uint64_t store_id; /* by default random */
};

/* `io` is an empty folder. Returns 0 once the store is durable, and gives its anchor. Reports what
 * is wrong with the dump or the disk. */
MUST_CHECK int backup_write(struct io *io, struct backup_source source,
                            struct backup_options options, hot_time *anchor);
