/* An ordered map from byte keys to a fixed-size payload, for one writer and any number of readers.
 *
 * The caller serialises insert and unlink. Everything else takes no lock and may run beside them.
 * An unlinked node still leads back into the list; free it only when no reader can hold it. */
#pragma once

#include <stdatomic.h>

#include "base/range.h"

enum {
    SKIPLIST_LEVELS = 14,
};

/* The links are followed by the key, and the payload lies just before the node. */
struct skipnode {
    uint16_t key_size;
    uint8_t height;
    uint8_t user_flags; /* these two would be padding; the owner may use them */
    uint32_t user_word;
    struct skipnode *_Atomic next[];
};

struct skiplist {
    struct skipnode *_Atomic first[SKIPLIST_LEVELS];
    _Atomic int height;
    size_t payload_size;
    uint64_t random;
};

/* Where the writer last was: on each level the node before that place, or NULL for the list's
 * start. A zeroed finger is valid, and stays so while every insert and unlink goes through it. */
struct skipfinger {
    struct skipnode *before[SKIPLIST_LEVELS];
};

/* `payload_size` must be a multiple of 8. */
void skiplist_init(struct skiplist *list, size_t payload_size);

/* Allocates a node with a zeroed payload that is in no list yet. Returns NULL without memory. */
struct skipnode *skiplist_new_node(struct skiplist *list, struct slice key);
void skiplist_free_node(const struct skiplist *list, struct skipnode *node);
/* Frees every node. The list is unusable afterwards. */
void skiplist_free_all(struct skiplist *list);
/* The bytes that the node was allocated with. */
size_t skiplist_node_size(const struct skiplist *list, const struct skipnode *node);

/* The steps of skiplist_new_node(), for an owner that allocates and frees by itself. */
int skiplist_draw_height(struct skiplist *list);
size_t skiplist_size_for(const struct skiplist *list, int height, size_t key_size);
struct skipnode *skiplist_place_node(const struct skiplist *list, void *memory, int height,
                                     struct slice key);

/* The key must be absent. */
void skiplist_insert(struct skiplist *list, struct skipnode *node);
void skiplist_unlink(struct skiplist *list, struct skipnode *node);

/* For the writer. These take constant time while the keys ascend closely. */
void skiplist_insert_near(struct skiplist *list, struct skipfinger *finger, struct skipnode *node);
void skiplist_unlink_near(struct skiplist *list, struct skipfinger *finger, struct skipnode *node);
struct skipnode *skiplist_find_near(struct skiplist *list, struct skipfinger *finger,
                                    struct slice key);

struct skipnode *skiplist_find(struct skiplist *list, struct slice key);
/* The first node of `range` in that direction, and the one after `node`; NULL at the end. */
struct skipnode *skiplist_first(struct skiplist *list, struct range range,
                                enum direction direction);
struct skipnode *skiplist_step(struct skiplist *list, struct skipnode *node, struct range range,
                               enum direction direction);

static inline struct slice skipnode_key(const struct skipnode *node)
{
    return slice_of((const uint8_t *)(node + 1) + node->height * sizeof(void *), node->key_size);
}

static inline struct skipnode *skipnode_next(struct skipnode *node)
{
    return atomic_load_explicit(&node->next[0], memory_order_acquire);
}

// NOLINTNEXTLINE(bugprone-macro-parentheses): `type` is a type
#define SKIPNODE_PAYLOAD(type, node) ((type *)(node)-1)
