/* The hot engine: all versions in memory, after "ERMIA: Fast Memory-Optimized Database System for
 * Heterogeneous Workloads". Each frame of its checkpoint is a list of changes that are all puts. */
#pragma once

#include "engines/engine.h"

struct hot_options {
    uint64_t memory_max;
    /* Keys below this are left out of checkpoints: their owner keeps them, and replays them after
     * hot_open(). The bytes must last as long as the engine. */
    struct slice first_saved_key;
};

/* Loads the engine from a checkpoint. One without frames is an empty engine. */
MUST_CHECK int hot_open(const struct hot_options *options, struct checkpoint_reader *checkpoint,
                        struct engine **out);
