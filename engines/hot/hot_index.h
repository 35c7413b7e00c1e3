/* Finds the node of a key: in order through a skip list, or at once through a hash table.
 *
 * A node never moves and heads its key's version chain. It plays the part of ERMIA's indirection
 * array: an update swings one pointer and leaves both indexes alone.
 *
 * One writer at a time; readers are inside an epoch and take no lock. */
#pragma once

#include "base/skiplist.h"
#include "engines/hot/hot_queue.h"

enum {
    HOT_SHARDS = 1024,            /* each is resized by itself, which keeps that step short */
    HOT_INDEX_BYTES_PER_KEY = 16, /* in a hash table that has just grown */
};

struct hot_index {
    struct hot_table *_Atomic shards[HOT_SHARDS]; /* NULL until it is needed */
    uint64_t seed;
    struct skiplist order;
    struct skipfinger finger;
    struct hot_heap *heap;
    struct hot_queue *retired; /* gets the tables that readers may still hold */
};

void hot_index_init(struct hot_index *index, size_t payload_size, struct hot_heap *heap,
                    struct hot_queue *retired);
/* Leaves the nodes alone. */
void hot_index_destroy(struct hot_index *index);

uint64_t hot_index_hash(const struct hot_index *index, struct slice key);
struct skipnode *hot_index_find(struct hot_index *index, struct slice key, uint64_t hash);

/* Makes room for a key, which is then either inserted or cancelled. */
MUST_CHECK int hot_index_reserve(struct hot_index *index, uint64_t hash);
void hot_index_cancel(struct hot_index *index, uint64_t hash);
void hot_index_insert(struct hot_index *index, struct skipnode *node, uint64_t hash);
void hot_index_unlink(struct hot_index *index, struct skipnode *node);

/* Fills an empty index without ever resizing: append each node in order, then hash them all. */
void hot_index_append(struct hot_index *index, struct skipnode *node);
MUST_CHECK int hot_index_hash_all(struct hot_index *index);
