/* What the source files of the bulk engine share. */
#pragma once

#include "engines/bulk/btree.h"
#include "engines/bulk/bulk.h"
#include "engines/bulk/doom.h"
#include "engines/bulk/tuple.h"
#include "engines/spill/spill.h"

_Static_assert(DATE_SIZE + TUPLE_HEADER_MAX + ENGINE_ITEM_MAX <= PAGE_ITEM_MAX,
               "the delta of the largest item must fit a page");
_Static_assert(DATE_SIZE + ENGINE_KEY_MAX <= PAGE_KEY_MAX, "and so must its key");

enum {
    /* Each costs an entry in the graveyard for every key that changes. Any more count as short. */
    LONG_SNAPSHOTS_MAX = 32,
};

/* A large commit that is visible, but not yet wholly in the main tree. Its change of a key counts
 * wherever the tree has no version from its time on. */
struct layer {
    struct layer *next; /* among the absorbed ones */
    _Atomic uint32_t holders;
    engine_time time;
    struct spill spill;
    size_t absorbed_size; /* the writer's own: the keys up to this one are in the tree */
    uint8_t absorbed[ENGINE_KEY_MAX + 1];
};

/* The files that the log names. */
struct kept_runs {
    uint64_t *ids; /* in commit order */
    size_t count;
    size_t capacity;
    size_t retiring; /* how many the checkpoint in progress replaces */
    uint64_t retiring_bytes;
    _Atomic uint64_t absorbed_bytes;
};

/* Lock order: `absorbing`, `turnstile`, `writer`, `latch`, the pool's mutex; `layer_mutex` last. */
struct bulk {
    struct engine engine;
    struct engine_home home;
    struct pool *pool;
    pthread_rwlock_t latch;
    struct btree trees[TREE_COUNT];
    _Atomic engine_time now;
    struct doom *_Atomic dooms; /* newest first; the writer changes it, and epochs guard readers */

    pthread_mutex_t absorbing;
    pthread_mutex_t layer_mutex; /* to take hold of the layer; the writer needs it to change that */
    struct layer *_Atomic layer;

    /* The snapshots below this time are long, and may find their versions in the graveyard only. */
    _Atomic engine_time watermark;
    _Atomic uint64_t burials; /* of keys that then leave the main tree */
    _Atomic uint64_t inlined;
    _Atomic uint64_t layers;

    /* Makes its holder the trees' one writer: a commit, from pre-commit to its end; or for a short
     * turn the collector, or whoever absorbs a layer. It guards all below. */
    pthread_mutex_t writer;
    pthread_mutex_t turnstile; /* held while waiting, so that the last writer cannot barge in */
    struct slice staged;
    struct doom *staged_dooms;
    struct layer *staged_layer;
    struct layer *absorbed_layers; /* that a reader may still hold */
    _Atomic uint64_t owed_bytes;   /* of free places, that are meant for the layer */
    struct kept_runs kept;
    struct spill previewed; /* the last large commit, which replay need not read again */
    uint8_t checkpoint_roots[TREE_COUNT * sizeof(page_id)];

    /* As of the last collection. */
    engine_time oldest;
    engine_time oldest_writer;
    engine_time long_times[LONG_SNAPSHOTS_MAX]; /* ascending */
    size_t long_count;
    struct dated_key swept; /* the deltas below this are those that long snapshots see */
    bool graveyard_stale;   /* it may have entries of snapshots that have ended */
};

static inline struct bulk *bulk_of(struct engine *engine)
{
    return CONTAINER_OF(engine, struct bulk, engine);
}

static inline void bulk_lock(struct bulk *bulk)
{
    pthread_mutex_lock(&bulk->turnstile);
    pthread_mutex_lock(&bulk->writer);
    pthread_mutex_unlock(&bulk->turnstile);
}

static inline void bulk_unlock(struct bulk *bulk)
{
    pthread_mutex_unlock(&bulk->writer);
}

/* Reports a cell that makes no sense, and returns -EIO. */
int bulk_reject(struct bulk *bulk, const char *what);

/* bulk_read.c */
int bulk_get(struct engine *engine, engine_time time, struct slice key, struct engine_value *value);
void bulk_prefetch(struct engine *engine, const struct slice *keys, size_t count);
int bulk_scan(struct engine *engine, engine_time time, struct range range, enum direction direction,
              item_visitor *visit, void *context);
int bulk_changed(struct engine *engine, engine_time since, struct slice key);
int bulk_scan_changed(struct engine *engine, engine_time since, struct range range,
                      item_visitor *visit, void *context);

/* bulk_install.c: for the writer. After an error, readers see what they saw before. */
MUST_CHECK int bulk_store_dated(struct bulk *bulk, enum bulk_tree tree, engine_time time,
                                struct slice key, struct slice value);
/* Does nothing to a key that is absent. */
MUST_CHECK int bulk_erase(struct bulk *bulk, enum bulk_tree tree, struct slice key);
/* Makes the collector look at the deltas from this one on again. */
void bulk_sweep_from(struct bulk *bulk, engine_time time, struct slice key);
/* Adds a version, unless the key has one from `time` on. */
MUST_CHECK int bulk_install(struct bulk *bulk, const struct change *change, engine_time time);

/* bulk_commit.c */
int bulk_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time);
int bulk_pre_commit_spill(struct engine *engine, const struct spill *spill, engine_time *time);
int bulk_post_commit(struct engine *engine);
void bulk_abort(struct engine *engine);

/* bulk_replay.c */
int bulk_replay(struct engine *engine, engine_time time, struct slice changes);

/* bulk_layer.c */
/* Both accept, and the first may return, NULL for no layer. */
struct layer *layer_hold(struct bulk *bulk);
void layer_release(struct layer *layer);
int bulk_absorb(struct engine *engine);
/* The rest is for the writer. Makes `staged_layer`. */
MUST_CHECK int layer_stage(struct bulk *bulk, const struct spill *spill, engine_time time);
void layer_publish(struct bulk *bulk);
/* Returns 1 if a reader that found no tuple for the key would find a value in its layer, so that a
 * tombstone must stay; else 0 or an error. */
MUST_CHECK int layer_has_value(struct bulk *bulk, struct slice key);
/* Lets go of the absorbed layers that no reader holds. */
void layer_collect(struct bulk *bulk);
/* Absorbs the layer's changes of these keys, which newer ones are about to replace. */
MUST_CHECK int layer_make_way(struct bulk *bulk, struct slice changes);
void layer_checkpoint_begin(struct bulk *bulk);
/* Takes the lock itself. */
void layer_checkpoint_published(struct bulk *bulk);

/* bulk_collect.c */
int bulk_collect(struct engine *engine, const struct horizon *horizon);

/* bulk_room.c */
uint64_t bulk_room(struct engine *engine);
int bulk_trim(struct engine *engine);
/* For the writer. Makes sure of the places that the changes need, and may add to `staged_dooms`. */
MUST_CHECK int bulk_reserve(struct bulk *bulk, struct slice changes, bool frees);
/* The same for a layer. Sets `owed_bytes`, also when it fails. */
MUST_CHECK int bulk_reserve_for_layer(struct bulk *bulk, const struct spill *spill);
/* For the writer. Makes sure that a step of the collector leaves the places that dooms need; and,
 * if it `grows` a tree, those that deleting needs. */
MUST_CHECK int bulk_reserve_for_collecting(struct bulk *bulk, bool grows);
