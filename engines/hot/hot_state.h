/* What the source files of the hot engine share.
 *
 * A key's history is a chain of versions, newest first, on its node in the index. Once the key is
 * deleted for all short snapshots, the chain is buried: it moves to a node in the graveyard, as in
 * "Scalable and Robust Snapshot Isolation for High-Performance Storage Engines". If the key is
 * written again it starts a new chain in the index, which a later burial puts in front of the old
 * one. So a chain in the graveyard starts with a tombstone, and is older than one in the index. */
#pragma once

#include <pthread.h>

#include "engines/hot/hot.h"
#include "engines/hot/hot_index.h"

/* Immutable once linked, but for `older` and `claimed`, which the collector changes. */
struct hot_version {
    struct hot_version *_Atomic older;
    engine_time time;
    uint16_t size;
    bool deleted;
    bool claimed; /* by a keeper */
    uint8_t data[];
};

/* The payload of a node. Its `user_word` counts its entries in the collector's queues. */
struct hot_slot {
    struct hot_version *_Atomic newest;
};

/* In a node's `user_flags`. */
enum {
    ON_FRESH = 1,
    ON_WITNESSES = 2,
    IN_GRAVEYARD = 4,
    UNLINKED = 8, /* it has no versions of its own, and goes with its last entry */
};

struct hot_staged {
    struct skipnode *node;
    struct hot_version *version;
    uint64_t hash;
    bool new_node;
};

/* A pinned snapshot, and a claim for each old version that waits for it to end. */
struct hot_keeper {
    engine_time time;
    struct hot_queue claims; /* the version's node, and `time` */
};

struct hot {
    struct engine engine;
    struct hot_options options;
    struct hot_index index;

    /* A burial links its node here, then changes the two fields below, and only then unlinks the
     * node from the index. A reader asks in the opposite order, and so cannot miss the key. */
    struct skiplist graveyard;
    _Atomic engine_time buried_until; /* no snapshot from this time on needs the graveyard */
    _Atomic uint64_t burials;

    _Atomic engine_time now;
    _Atomic uint64_t memory;     /* of nodes, versions, the hash table and lasting entries */
    _Atomic uint64_t live_bytes; /* of the newest values and their keys, as changes */
    _Atomic uint64_t keys;       /* in the index, deleted ones included */
    _Atomic uint64_t graves;
    _Atomic uint64_t visits; /* of the collector to nodes */
    engine_time checkpoint_time;

    /* Guards all below, and every change of the indexes and the chains. A commit holds it from
     * pre-commit to its end, so the collector cannot unlink a node that the commit has found. */
    pthread_mutex_t writer;
    _Atomic bool commit_waits; /* for that lock */
    struct hot_heap heap;
    struct skipfinger grave_finger;
    struct hot_staged *staged;
    size_t staged_count;
    size_t staged_capacity;
    uint64_t staged_cost;       /* what they will add to `memory` */
    struct hot_queue fresh;     /* nodes for the next collection */
    struct hot_keeper *keepers; /* ascending */
    size_t keeper_count;
    size_t keeper_capacity;
    struct hot_queue released; /* the claims of keepers that have ended */
    struct hot_queue
        witnesses;            /* graves, with the time of a deletion that a writer may ask about */
    struct hot_queue retired; /* unlinked objects that a reader may still hold, with their sizes */
};

static inline struct hot *hot_of(struct engine *engine)
{
    return CONTAINER_OF(engine, struct hot, engine);
}

static inline struct hot_slot *hot_slot(struct skipnode *node)
{
    return SKIPNODE_PAYLOAD(struct hot_slot, node);
}

static inline size_t hot_version_cost(const struct hot_version *version)
{
    return hot_heap_cost(offsetof(struct hot_version, data) + version->size);
}

/* The same in the index and in the graveyard. */
static inline size_t hot_node_cost(const struct hot *hot, const struct skipnode *node)
{
    return hot_heap_cost(skiplist_node_size(&hot->graveyard, node));
}

/* The version's size in a checkpoint. Each of the two varints there has one byte or two. */
static inline uint64_t hot_saved_size(const struct skipnode *node,
                                      const struct hot_version *version)
{
    if (!version || version->deleted)
        return 0;
    return 2 + (node->key_size > 127) + (version->size >= 127) + node->key_size + version->size;
}

/* hot_read.c */
int hot_get(struct engine *engine, engine_time time, struct slice key, struct engine_value *value);
int hot_scan(struct engine *engine, engine_time time, struct range range, enum direction direction,
             item_visitor *visit, void *context);
int hot_changed(struct engine *engine, engine_time since, struct slice key);
int hot_scan_changed(struct engine *engine, engine_time since, struct range range,
                     item_visitor *visit, void *context);

/* hot_commit.c */
int hot_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time);
int hot_post_commit(struct engine *engine);
void hot_abort(struct engine *engine);
int hot_replay(struct engine *engine, engine_time time, struct slice changes);
/* What these two make is not linked to anything yet. They return NULL without memory. */
struct skipnode *hot_new_node(struct hot *hot, struct skiplist *list, struct slice key);
struct hot_version *hot_new_version(struct hot *hot, const struct change *change, engine_time time);
/* Takes a node out of the index. It stays allocated. */
void hot_unlink(struct hot *hot, struct skipnode *node);

/* hot_checkpoint.c */
int hot_checkpoint_write(struct engine *engine, struct checkpoint_writer *file);
/* Into an empty engine, which is of no use after an error. */
MUST_CHECK int hot_load(struct hot *hot, struct checkpoint_reader *checkpoint);

/* hot_collect.c */
int hot_collect(struct engine *engine, const struct horizon *horizon);
/* Has the next collection visit the node. */
MUST_CHECK int hot_list_fresh(struct hot *hot, struct skipnode *node);
