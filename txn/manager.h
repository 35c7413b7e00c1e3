/* What all transactions of one store share.
 *
 * Lock order: the gate; the caller's own locks; `large`; `latch`; `collecting`;
 * `collecting_hot`; then the locks inside the engines, the registry and the pipeline, and
 * `pins_mutex`. */
#pragma once

#include "feed/feed.h"
#include "txn/csr.h"
#include "txn/gate.h"
#include "txn/pipeline.h"

/* Keeps one snapshot readable in both engines. */
struct pin {
    struct list link;
    hot_time anchor;
    _Atomic bool may_write; /* so its owner may ask what has changed since; set it before pinning */
    uint32_t age;           /* in collections */
};

/* What commits meanwhile, for a large transaction that validates outside the latch. The latch
 * guards it. */
struct watch {
    bool active;
    bool incomplete;    /* `keys` lacks some */
    struct buffer keys; /* as deletions, in no order */
};

/* txn_validate.c. Under the latch: tells the watch about a commit's changes in one engine. */
void watch_note(struct watch *watch, struct slice changes);

struct manager {
    struct io *io;
    struct engine *engines[ENGINE_COUNT];
    struct csr *csr;
    struct feed *feed;
    struct pipeline pipeline;
    struct gate gate;

    /* The commit latch. Its holder validates, takes the next anchor and installs. */
    pthread_mutex_t latch;
    _Atomic engine_time catalog_changed; /* the anchor of the last commit that changed it */
    engine_time logged[ENGINE_COUNT];    /* the time of each log's last record */
    _Atomic uint64_t serial;
    _Atomic bool is_replica; /* only arrivals commit; it changes under the latch */

    /* Held by the one large commit that is doing its work outside the latch. */
    pthread_mutex_t large;
    struct watch watch;
    struct engine_home spill_home;
    uint64_t spill_bytes; /* of a transaction's bulk writes, that may stay in memory */
    /* If set, says with an error why a key cannot move to the hot engine. */
    int (*check_hot)(struct slice key, struct slice value);
    _Atomic uint32_t movers; /* threads that are moving a table for a user */

    pthread_mutex_t pins_mutex;
    struct list pins;
    _Atomic uint64_t pins_taken;
    pthread_mutex_t collecting;
    pthread_mutex_t collecting_hot; /* its holder does not wait for the bulk engine's pages */
    _Atomic uint64_t uncollected;   /* bytes of hot commits since the last collection began */

    /* The memory that holds what is not committed yet is limited all together. */
    uint64_t uncommitted_max;
    _Atomic uint64_t uncommitted;

    /* If set, is called under the latch when a commit of about `bytes` lacks memory or disk. It
     * frees what it can, which may take long. */
    void (*make_room)(struct manager *manager, uint64_t bytes);

    _Atomic uint64_t commits[1 << ENGINE_COUNT]; /* by the set of engines written */
    _Atomic uint64_t conflicts;
};

/* The engines are recovered, and the logs ready for the next commit. It owns none of them. */
MUST_CHECK int manager_init(struct manager *manager, struct io *io, struct engine *const *engines,
                            struct log *const *logs);
/* All transactions must have ended. */
void manager_destroy(struct manager *manager);

/* Pins the last acknowledged commit, or the `newest` even if a crash could still take it back. */
void manager_pin(struct manager *manager, struct pin *pin, bool newest);
/* Pins the same snapshot as `other`, which is pinned. */
void manager_pin_again(struct manager *manager, struct pin *pin, const struct pin *other);
/* Under the commit latch: moves a pin on to the newest commit. */
void manager_pin_forward(struct manager *manager, struct pin *pin);
void manager_unpin(struct manager *manager, struct pin *pin);

/* Drops the versions and registry indexes that no snapshot needs. */
MUST_CHECK int manager_collect(struct manager *manager);
/* Follows a commit, outside the latch. Collects hot versions if the collector has fallen behind, so
 * that the memory they take does not depend on its pace. */
void manager_keep_up(struct manager *manager);

/* Finishes the work of the last large commit. A TXN_ALONE transaction that may be large calls this
 * before it begins, with no lock held, or else everybody may have to wait for it. */
MUST_CHECK int manager_absorb(struct manager *manager);
bool manager_is_absorbing(struct manager *manager);

/* A number that nothing in the store has had: for inodes and contents. */
uint64_t manager_next_serial(struct manager *manager);

/* Counts memory against `uncommitted_max`. Returns -ENOSPC if it does not fit. */
MUST_CHECK int manager_charge(struct manager *manager, uint64_t bytes);
void manager_refund(struct manager *manager, uint64_t bytes);
/* Whether a commit of that many bytes to the engine would be taken now: 0, -ENOSPC or -EIO. */
MUST_CHECK int manager_check_room(struct manager *manager, enum engine_kind kind, uint64_t bytes);

void manager_count(struct manager *manager, counter_visitor *visit, void *context);

/* The error that a transaction's commit would get now whatever it writes: 0, -EIO or -EROFS. */
static inline int manager_refusal(const struct manager *manager)
{
    int failure = manager->pipeline.failure;
    return failure ? failure : manager->is_replica ? -EROFS : 0;
}

static inline hot_time manager_durable(const struct manager *manager)
{
    return (hot_time){manager->pipeline.durable};
}

/* The same, unless commits are acknowledged early. */
static inline hot_time manager_acknowledged(const struct manager *manager)
{
    const struct pipeline *pipeline = &manager->pipeline;
    return (hot_time){pipeline->failure ? pipeline->durable : pipeline->acknowledged};
}
