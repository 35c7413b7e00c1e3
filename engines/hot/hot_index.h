/* Finds the slot of a key: in order through a skip list, or at once through a hash table.
 *
 * A slot never moves and heads its key's version chain. It plays the part of ERMIA's indirection
 * array: an update swings one pointer and leaves both indexes alone.
 *
 * One writer at a time; readers are inside an epoch and take no lock. */
#pragma once

#include "base/skiplist.h"

struct hot_version;

struct hot_slot {
    struct hot_version *_Atomic newest;
};

struct hot_index {
    struct skiplist order;
    struct hot_table *_Atomic table;
    size_t live;    /* keys */
    size_t touched; /* cells of the table that are not empty, dead ones included */
    uint64_t seed;
};

static inline struct hot_slot *hot_slot(struct skipnode *node)
{
    return SKIPNODE_PAYLOAD(struct hot_slot, node);
}

MUST_CHECK int hot_index_init(struct hot_index *index);
/* Frees the slots, but not their versions. */
void hot_index_destroy(struct hot_index *index);

struct skipnode *hot_index_find(struct hot_index *index, struct slice key);

/* Makes room for `count` more keys. If that replaces the table, `*outgrown` is the old one, to be
 * given to free() after an epoch; otherwise it is NULL. */
MUST_CHECK int hot_index_reserve(struct hot_index *index, size_t count, void **outgrown);
/* The node comes from skiplist_new_node() on `order`, and its room was reserved. */
void hot_index_insert(struct hot_index *index, struct skipnode *node);
void hot_index_unlink(struct hot_index *index, struct skipnode *node);
