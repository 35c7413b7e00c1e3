/* What the source files of the hot engine share. */
#pragma once

#include <pthread.h>

#include "engines/hot/hot.h"
#include "engines/hot/hot_index.h"

/* Immutable once linked, but for `older`, which the collector shortens. */
struct hot_version {
    struct hot_version *_Atomic older;
    engine_time time;
    uint16_t size;
    bool deleted;
    uint8_t data[];
};

struct pointers {
    void **items;
    size_t count;
    size_t capacity;
};

/* In a node's `user_flags`: which of the collector's lists it is on. */
enum {
    ON_FRESH = 1,
    ON_HELD = 2,
};

struct hot_staged {
    struct skipnode *node;
    struct hot_version *version;
    bool new_node;
};

struct hot {
    struct engine engine;
    struct hot_options options;
    struct hot_index index;
    _Atomic engine_time now;
    _Atomic uint64_t memory;
    engine_time checkpoint_time;

    /* Guards all below, and every change of the index and the chains. A commit holds it from
     * pre-commit to its end, so the collector cannot unlink a node that the commit has found. */
    pthread_mutex_t writer;
    struct hot_staged *staged;
    size_t staged_count;
    size_t staged_capacity;
    struct pointers fresh;   /* nodes written since the collector last saw them */
    struct pointers held;    /* nodes whose garbage only a pinned snapshot keeps */
    struct pointers retired; /* unlinked allocations that a reader may still hold */
    uint64_t held_digest;    /* of the older pins that the held nodes were last pruned for */
    uint64_t pins_digest;    /* of all pins at the last collection */
    bool held_stale;         /* whether any pin has come or gone since that pruning */
    uint64_t held_credit;    /* how many held nodes it is time to visit for that */
};

static inline struct hot *hot_of(struct engine *engine)
{
    return CONTAINER_OF(engine, struct hot, engine);
}

/* What an allocation takes from the heap, and a key's share of the hash table. */
static inline uint64_t hot_heap_cost(size_t size)
{
    return divide_up(size + 8, 16) * 16;
}

static inline uint64_t hot_version_cost(const struct hot_version *version)
{
    return hot_heap_cost(offsetof(struct hot_version, data) + version->size);
}

static inline uint64_t hot_node_cost(const struct hot *hot, const struct skipnode *node)
{
    return hot_heap_cost(skiplist_node_size(&hot->index.order, node)) + 2 * sizeof(void *);
}

MUST_CHECK int pointers_reserve(struct pointers *pointers, size_t more);

/* hot_commit.c */
int hot_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time);
int hot_post_commit(struct engine *engine);
void hot_abort(struct engine *engine);
int hot_replay(struct engine *engine, engine_time time, struct slice changes);

/* hot_collect.c */
int hot_collect(struct engine *engine, const struct horizon *horizon);
