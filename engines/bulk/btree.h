/* A B+-tree of byte keys and values in the buffer pool. It knows nothing of versions.
 *
 * Any number of readers run beside one writer. They share a latch, which a reader gives up while a
 * page is read from the disk, and which the writer takes only for the change itself. A change that
 * fails leaves the tree as it was. */
#pragma once

#include <pthread.h>

#include "engines/bulk/pool.h"

enum {
    BTREE_DEPTH_MAX = 16,
    BTREE_EXPECTED = 256,
};

struct btree {
    struct pool *pool;
    pthread_rwlock_t *latch; /* one for all trees of a pool */
    page_id root;

    /* The rest starts as zeroes, and only holds hints. */
    int last_cells[BTREE_DEPTH_MAX]; /* the writer's last path */
    _Atomic uint32_t misses;
    _Atomic uint64_t expected[BTREE_EXPECTED]; /* see btree_ahead.c */
};

struct btree_value {
    size_t size;
    uint8_t data[PAGE_ITEM_MAX];
};

/* Returns -ENOENT if the key is absent. */
MUST_CHECK int btree_get(struct btree *tree, struct slice key, struct btree_value *value);
/* Visits copies of the leaves, outside the latch. Each leaf is seen as of some instant. */
MUST_CHECK int btree_scan(struct btree *tree, struct range range, enum direction direction,
                          item_visitor *visit, void *context);
/* Reads the first page that is missing on the way to each key, all in one go. */
void btree_prefetch(struct btree *tree, const struct slice *keys, size_t count);
/* How often a reader in the calling thread has had to fetch a single page. */
uint64_t btree_lone_misses(void);

/* The rest is for the writer. */

/* The pinned pages from the root down to where a key belongs. */
struct btree_path {
    struct btree *tree;
    struct slice key;
    int depth;
    uint8_t *pages[BTREE_DEPTH_MAX];
    int cells[BTREE_DEPTH_MAX];
    bool found;
};

/* Gives the tree an empty root. */
MUST_CHECK int btree_create(struct btree *tree);

MUST_CHECK int btree_depth(struct btree *tree, int *depth);

/* Call btree_release() afterwards, whatever this returns, and at most one change in between. */
MUST_CHECK int btree_locate(struct btree *tree, struct slice key, struct btree_path *path);
/* The value of a key that was found. It lasts until the change or the release. */
struct slice btree_path_value(const struct btree_path *path);
MUST_CHECK int btree_store(struct btree_path *path, struct slice value);
/* The key must have been found. Merges pages that are left underfull, if places are to spare. */
MUST_CHECK int btree_erase(struct btree_path *path);
void btree_release(struct btree_path *path);
