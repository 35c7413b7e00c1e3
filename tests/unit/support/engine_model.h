/* Random work on one engine of a store, checked against a model with snapshots. Commits go through
 * transactions, and reads straight to the engine. */
#pragma once

#include "tests/unit/support/fixture.h"

struct engine_trial {
    struct io *io;
    struct store_options options;
    enum engine_kind kind;
    uint64_t seed;
    size_t key_count;
    bool starts_full;     /* with a value of about 4,000 bytes under every key */
    struct sim *squeezed; /* if given, this disk looks full whenever a run of keys is deleted */
    size_t steps;
    size_t steps_per_restart;
};

/* How often the rarer paths were taken. */
struct engine_tally {
    uint64_t postponed; /* checkpoints that had to wait for a deletion on a full disk */
    uint64_t inlined;
    uint64_t buried;
    uint64_t instant_commits;
};

/* Adds to the tally, and leaves the store open. */
struct store *engine_model_run(const struct engine_trial *trial, struct engine_tally *tally);
