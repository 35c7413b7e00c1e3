/* An open store: both engines recovered, and ready for transactions. */
#pragma once

#include "txn/manager.h"

struct store;

/* A zero selects the default of any size. */
struct store_options {
    uint64_t pool_bytes;
    uint64_t hot_max_bytes;
    uint64_t uncommitted_max_bytes;
    uint64_t
        checkpoint_log_bytes; /* a log of this size gets a checkpoint, unless that costs more */
    uint64_t spill_bytes;     /* of bulk writes that a transaction keeps in memory */
    uint64_t changes_bytes;   /* of history in the change feed; by default there is no feed */
    uint64_t segment_blocks;  /* of a new store's logs */
    uint64_t sync_delay;      /* how long a commit may be acknowledged without being durable */
    uint64_t store_id;        /* of a new store; by default random */
    /* If set, says with an error why a key cannot move to the hot engine. */
    int (*check_hot)(struct slice key, struct slice value);
    /* If not 0, recovery takes this anchor for a hole. It refuses one that was durable. */
    uint64_t first_dropped;
    bool is_replica; /* as in the manager */
    bool must_exist;
    /* Starts no thread. Logs are written in pipeline_wait(), and the caller collects and
     * checkpoints, so that the same calls give the same I/O every time. */
    bool manual;
};

/* Locks the store, creates it if its folder is empty, and recovers it. `io` must outlast it.
 * Returns -EBUSY silently if the store is in use. Every other failure is reported. */
MUST_CHECK int store_open(struct io *io, const struct store_options *options, struct store **out);

/* Makes every commit durable and takes checkpoints, so that the next start replays nothing. Returns
 * an error only if a commit may be lost or the store has stopped taking writes. All transactions
 * must have ended. */
MUST_CHECK int store_close(struct store *store);
/* Frees the store without writing anything more, as if the process had been killed. */
void store_abandon(struct store *store);

/* For a store whose address, and its manager's, must last. The first abandons all but that memory,
 * and the second recovers the store in it again, as a replica's. After a failure it is shut. */
void store_shut(struct store *store);
MUST_CHECK int store_reopen(struct store *store, uint64_t first_dropped);

struct manager *store_manager(struct store *store);

/* Saves the engine's state and retires its log up to there. Commits go on meanwhile. */
MUST_CHECK int store_checkpoint(struct store *store, enum engine_kind kind);
/* Writes the catalog to its file, if it has changed. */
MUST_CHECK int store_save_catalog(struct store *store);
/* Does once what the background threads do: collects, absorbs, prepares disk space, and takes the
 * checkpoints that are due; but resumes no move. For a store that is `manual`. */
MUST_CHECK int store_upkeep(struct store *store);

void store_count(struct store *store, counter_visitor *visit, void *context);
