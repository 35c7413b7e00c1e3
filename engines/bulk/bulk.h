/* The bulk engine: B+-trees in a buffer pool, after "Scalable and Robust Snapshot Isolation for
 * High-Performance Storage Engines". Its checkpoint is a frame with the u32 root page of the main
 * tree and of the delta index, followed by the page map. */
#pragma once

#include "engines/engine.h"

/* Opens the engine as of a checkpoint. With NULL, creates an empty one. */
MUST_CHECK int bulk_open(struct engine_home home, uint64_t pool_bytes,
                         struct checkpoint_reader *checkpoint, struct engine **out);
