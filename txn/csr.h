/* The cross-engine snapshot registry: which bulk snapshot belongs with an anchor.
 *
 * It has one mapping per commit that wrote the bulk engine. Mappings never cross: a later anchor
 * has a later bulk time. They are kept in a list of indexes by anchor range, of which the last is
 * open. Thread-safe. */
#pragma once

#include "engines/engine.h"

struct csr;

enum {
    CSR_INDEX_ENTRIES = 256,
};

/* Starts with the mapping of the recovered state. */
MUST_CHECK int csr_open(hot_time anchor, bulk_time bulk, struct csr **out);
void csr_close(struct csr *csr);

/* Returns the bulk snapshot for `anchor`, which the caller must have pinned. */
bulk_time csr_select(struct csr *csr, hot_time anchor);

/* The commit check, which also records the commit. Call it before the anchor becomes visible.
 * Returns 0, -ENOMEM, or -EAGAIN if the pair would cross another. */
MUST_CHECK int csr_commit(struct csr *csr, hot_time anchor, bulk_time bulk);

/* Packs the indexes below the floor down to the mappings of the pinned anchors, and says which bulk
 * snapshots the horizon's anchors would get if they crossed over now. `times` has room for the
 * pinned ones. */
struct horizon csr_recycle(struct csr *csr, const struct horizon *anchors, engine_time *times);

void csr_count(struct csr *csr, counter_visitor *visit, void *context);
