/* What the source files of the bulk engine share. */
#pragma once

#include "engines/bulk/btree.h"
#include "engines/bulk/bulk.h"
#include "engines/bulk/doom.h"
#include "engines/bulk/tuple.h"

_Static_assert(DELTA_KEY_SIZE + 2 + TUPLE_HEADER_MAX + ENGINE_ITEM_MAX <= PAGE_ITEM_MAX,
               "the delta of the largest item must fit a page");

/* Lock order: `writer`, `latch`, the pool's mutex. */
struct bulk {
    struct engine engine;
    struct engine_home home;
    struct pool *pool;
    pthread_rwlock_t latch;
    struct btree main;
    struct btree deltas;
    _Atomic engine_time now;
    struct doom *_Atomic dooms; /* newest first; the writer changes it, and epochs guard readers */

    /* Makes its holder the trees' one writer: a commit, from pre-commit to its end, or the
     * collector. */
    pthread_mutex_t writer;
    struct slice staged;
    struct doom *staged_dooms;
    uint32_t late_sequence;   /* counts down, for the tombstones of doomed keys */
    engine_time newest_delta; /* no delta is younger */
    engine_time collected;    /* no delta is this old */
    uint8_t checkpoint_roots[2 * sizeof(page_id)];
};

static inline struct bulk *bulk_of(struct engine *engine)
{
    return CONTAINER_OF(engine, struct bulk, engine);
}

/* Reports a tuple or delta that makes no sense, and returns -EIO. */
int bulk_reject(struct bulk *bulk, const char *what);

/* bulk_commit.c */
int bulk_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time);
int bulk_post_commit(struct engine *engine);
void bulk_abort(struct engine *engine);
int bulk_replay(struct engine *engine, engine_time time, struct slice changes);

/* bulk_collect.c */
int bulk_collect(struct engine *engine, const struct horizon *horizon);

/* bulk_room.c */
uint64_t bulk_room(struct engine *engine);
int bulk_trim(struct engine *engine);
/* For the writer. Makes sure of the places that the changes need, and may add to `staged_dooms`. */
MUST_CHECK int bulk_reserve(struct bulk *bulk, struct slice changes, bool frees);
/* For the writer. Makes sure that dropping a delta leaves the places that dooms need. */
MUST_CHECK int bulk_reserve_for_collecting(struct bulk *bulk);
