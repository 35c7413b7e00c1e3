/* What the source files of a store share. */
#pragma once

#include "base/ticker.h"
#include "catalog/catalog.h"
#include "recovery/store.h"

#define DISK_PLENTY (64 * MIB)

struct store {
    struct io *io;
    struct store_options options;
    struct engine *engines[ENGINE_COUNT];
    struct log *logs[ENGINE_COUNT];
    struct feed *feed;
    struct manager manager;
    bool managed; /* whether `manager` is set up */
    uint64_t replayed;
    uint64_t dropped;

    /* Held for a checkpoint or a save, and guards the next four. It is taken after the commit latch
     * and before the manager's other locks. */
    pthread_mutex_t saving;
    uint64_t reserve_bytes;
    uint64_t hot_checkpoint_bytes;
    struct catalog_stamp catalog;
    struct checkpoint_mark marks[ENGINE_COUNT];
    _Atomic uint64_t checkpoints[ENGINE_COUNT];

    struct ticker collector;
    struct ticker preparer;
    struct ticker checkpointer;
    struct ticker cleaner;
    struct ticker absorber;
    struct ticker mover;
    struct ticker feeder;
    engine_time moves_settled; /* one past a change of the catalog after which none was moving */
    uint64_t collect_after;    /* clock_steady(); each pauses for a while after a failure */
    uint64_t prepare_after;
    uint64_t checkpoint_after;
    uint64_t write_back_after;
    uint64_t absorb_after;
    uint64_t move_after;
    uint64_t feed_after;
};

static inline struct engine_home store_home(const struct store *store, enum engine_kind kind)
{
    return (struct engine_home){store->io, store->catalog.store_id, kind};
}

/* create.c: makes sure that the folder holds a whole store, and creates one if it is empty. */
MUST_CHECK int store_ensure(struct io *io, const struct store_options *options);

/* What replay learns. */
struct replay_result {
    uint64_t serial;
    hot_time catalog_changed;
    engine_time logged[ENGINE_COUNT];
};

/* replay.c: with the engines at their checkpoints, finds the first hole, replays up to it, cuts
 * both logs there and opens them. */
MUST_CHECK int store_replay(struct store *store, struct replay_result *result);

/* checkpoint.c: store_checkpoint() for a caller that holds the latch and `saving`. */
MUST_CHECK int store_checkpoint_latched(struct store *store, enum engine_kind kind);

/* reserve.c. The caller holds `saving`, unless the store is still being opened. */
uint64_t store_reserve_wanted(struct store *store);
/* Fits the disk space that is kept back to the data. Unless `sparingly`, it allows for growth. */
int store_keep_reserve(struct store *store, bool sparingly);
/* At a start, does that at once if the disk is short. */
MUST_CHECK int store_restore_reserve(struct store *store);
MUST_CHECK int store_release_reserve(struct store *store);

/* room.c: the manager's `make_room`. */
void store_make_room(struct manager *manager, uint64_t bytes);

/* upkeep.c */
MUST_CHECK int store_start_upkeep(struct store *store);
void store_stop_upkeep(struct store *store);
