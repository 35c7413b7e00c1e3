/* The bytes of a record that are too many for memory and not committed yet. They are chunks under a
 * fresh content id, in a transaction that never commits and so may spill them to the disk. The
 * transaction that commits the record takes them from there without a copy. */
#pragma once

#include "fs/tree/content.h"

/* A zeroed struct is closed. */
struct stage {
    struct chunk_set chunks;
    uint64_t size;    /* no chunk has bytes beyond this */
    uint64_t written; /* about how many bytes they hold */
    int failure;      /* of a cut that is half done; it is then good for nothing */
};

/* `table` is where the record is expected to go. Any other costs a copy. */
MUST_CHECK int stage_open(struct stage *stage, struct manager *manager, uint64_t table);
/* Accepts a closed one. */
void stage_close(struct stage *stage);
/* Lets go of the snapshot that its transaction has no use for. Accepts a closed one. */
void stage_renew(struct stage *stage);

static inline bool stage_is_open(const struct stage *stage)
{
    return stage->chunks.txn;
}

/* If it fails, the start of `bytes` may have been written. */
MUST_CHECK int stage_write(struct stage *stage, uint64_t offset, struct slice bytes);
/* Removes the bytes from `size` on. */
MUST_CHECK int stage_cut(struct stage *stage, uint64_t size);
MUST_CHECK int stage_read(const struct stage *stage, struct window window);
/* Makes its bytes those of `entry`, which is empty, in the tree. The stage stays as it is. */
MUST_CHECK int stage_apply(const struct stage *stage, struct tree *tree, uint64_t table,
                           struct entry *entry);
