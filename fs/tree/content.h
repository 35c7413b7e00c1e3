/* The bytes of a record or link. A change costs its own size, not the record's.
 *
 * The functions that change bytes update `entry` but not its times, and the caller saves it. */
#pragma once

#include "fs/tree/chunks.h"
#include "fs/tree/tree.h"

#define HOT_RECORD_MAX (64 * MIB)
#define BULK_RECORD_MAX (16 * GIB)

static inline uint64_t record_max(enum engine_kind kind)
{
    return kind == ENGINE_HOT ? HOT_RECORD_MAX : BULK_RECORD_MAX;
}

/* Whether a record in the table may reach `size`, with `added` bytes more to commit. Returns 0,
 * -EFBIG, -ENOSPC or -EIO. Not for use inside a scan. */
MUST_CHECK int content_check(struct tree *tree, uint64_t table, uint64_t size, uint64_t added);

/* Fills all `size` bytes of `out`, with zeroes beyond the end. */
MUST_CHECK int content_read(struct tree *tree, uint64_t table, const struct entry *entry,
                            uint64_t offset, size_t size, uint8_t *out);
MUST_CHECK int content_write(struct tree *tree, uint64_t table, struct entry *entry,
                             uint64_t offset, struct slice bytes);
/* A size of 0 starts a replacement: the content gets a new id. */
MUST_CHECK int content_resize(struct tree *tree, uint64_t table, struct entry *entry,
                              uint64_t size);

/* The rest is for the tree's own source files. */

/* Returns -EFBIG if the table's engine takes no record of that size. */
MUST_CHECK int content_check_size(struct tree *tree, uint64_t table, uint64_t size);

/* Under `read-committed` the first leaves committed chunks to the commit, which calls the second.
 */
MUST_CHECK int content_drop(struct tree *tree, uint64_t table, const struct attributes *attributes);
MUST_CHECK int content_drop_committed(struct tree *tree, uint64_t table,
                                      const struct attributes *attributes);
/* Under `read-committed` the last writer wins with a whole record, so a transaction may not share
 * chunks with a committed one. This gives it a copy, and does nothing at the other levels. */
MUST_CHECK int content_own(struct tree *tree, uint64_t table, struct entry *entry);
MUST_CHECK int content_move(struct tree *tree, uint64_t from_table, uint64_t to_table,
                            struct entry *entry);
