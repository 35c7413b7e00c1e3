/* The bulk engine: B+-trees in a buffer pool, after "Scalable and Robust Snapshot Isolation for
 * High-Performance Storage Engines". Its checkpoint is a frame with the u32 root page of each tree
 * of tuple.h, followed by the page map. */
#pragma once

#include "engines/engine.h"

/* Opens the engine as of a checkpoint. With NULL, creates an empty one. */
MUST_CHECK int bulk_open(struct engine_home home, uint64_t pool_bytes,
                         struct checkpoint_reader *checkpoint, struct engine **out);

/* Reads all that replaying the changes will need, so that damage shows before any write. */
MUST_CHECK int bulk_preview(struct engine *engine, struct slice changes);
/* Between the previews and replay: removes the files of transactions that never committed. */
MUST_CHECK int bulk_remove_strays(struct engine *engine);
/* After replay: sets room aside for what is left to absorb, as far as there is any. */
MUST_CHECK int bulk_end_replay(struct engine *engine);

/* The bytes of the absorbed runs, which a checkpoint would retire along with the log. */
uint64_t bulk_absorbed_bytes(struct engine *engine);
