/* Random work on one engine of a store, checked against a model with snapshots. Commits go through
 * transactions, and reads straight to the engine. */
#pragma once

#include "recovery/store.h"

struct engine_trial {
    struct io *io;
    struct store_options options;
    enum engine_kind kind;
    uint64_t seed;
    size_t key_count;
    bool starts_full; /* with a value of about 4,000 bytes under every key */
    size_t steps;
    size_t steps_per_restart;
};

/* Leaves the store open. */
struct store *engine_model_run(const struct engine_trial *trial);
