#include "base/skiplist.h"

#include <stdlib.h>

#include "base/random.h"

typedef struct skipnode *_Atomic link;

/* Where a key belongs: the last node before it and the first one that is not. */
struct gap {
    struct skipnode *before;
    struct skipnode *after;
};

void skiplist_init(struct skiplist *list, size_t payload_size)
{
    *list = (struct skiplist){.height = 1, .payload_size = payload_size};
}

static size_t node_size(const struct skiplist *list, int height, size_t key_size)
{
    return list->payload_size + sizeof(struct skipnode) + height * sizeof(void *) + key_size;
}

size_t skiplist_node_size(const struct skiplist *list, const struct skipnode *node)
{
    return node_size(list, node->height, node->key_size);
}

struct skipnode *skiplist_new_node(struct skiplist *list, struct slice key)
{
    int height = 1;
    for (uint64_t bits = random_next(&list->random); height < SKIPLIST_LEVELS && bits % 4 == 0;
         bits /= 4)
        height++;
    uint8_t *memory = malloc(node_size(list, height, key.size));
    if (!memory)
        return NULL;
    memset(memory, 0, list->payload_size + sizeof(struct skipnode));
    struct skipnode *node = (struct skipnode *)(memory + list->payload_size);
    node->key_size = (uint16_t)key.size;
    node->height = (uint8_t)height;
    slice_copy((uint8_t *)(node + 1) + height * sizeof(void *), key);
    return node;
}

void skiplist_free_node(const struct skiplist *list, struct skipnode *node)
{
    if (node)
        free((uint8_t *)node - list->payload_size);
}

void skiplist_free_all(struct skiplist *list)
{
    for (struct skipnode *node = list->first[0], *next; node; node = next) {
        next = skipnode_next(node);
        skiplist_free_node(list, node);
    }
}

/* A NULL `key` is greater than all. Fills `trail`, if given, with the links that cross the gap. */
static struct gap locate(struct skiplist *list, const struct slice *key, link **trail)
{
    struct gap gap = {0};
    link *links = list->first;
    for (int level = list->height - 1; level >= 0; level--) {
        struct skipnode *known_after = gap.after;
        while ((gap.after = atomic_load_explicit(&links[level], memory_order_acquire))) {
            if (gap.after == known_after ||
                (key && slice_compare(skipnode_key(gap.after), *key) >= 0))
                break;
            gap.before = gap.after;
            links = gap.before->next;
        }
        if (trail)
            trail[level] = &links[level];
    }
    return gap;
}

static void find_trail(struct skiplist *list, const struct skipnode *node, link **trail)
{
    for (int level = 0; level < SKIPLIST_LEVELS; level++)
        trail[level] = &list->first[level];
    struct slice key = skipnode_key(node);
    locate(list, &key, trail);
}

void skiplist_insert(struct skiplist *list, struct skipnode *node)
{
    link *trail[SKIPLIST_LEVELS];
    find_trail(list, node, trail);
    for (int level = 0; level < node->height; level++) {
        atomic_init(&node->next[level], atomic_load(trail[level]));
        atomic_store_explicit(trail[level], node, memory_order_release);
    }
    if (node->height > list->height)
        list->height = node->height;
}

void skiplist_unlink(struct skiplist *list, struct skipnode *node)
{
    link *trail[SKIPLIST_LEVELS];
    find_trail(list, node, trail);
    for (int level = node->height - 1; level >= 0; level--)
        atomic_store_explicit(trail[level], atomic_load(&node->next[level]), memory_order_release);
}

struct skipnode *skiplist_find(struct skiplist *list, struct slice key)
{
    struct skipnode *node = locate(list, &key, NULL).after;
    return node && slice_equal(skipnode_key(node), key) ? node : NULL;
}

static struct skipnode *within(struct range range, struct skipnode *node)
{
    return node && range_holds(range, skipnode_key(node)) ? node : NULL;
}

struct skipnode *skiplist_first(struct skiplist *list, struct range range, enum direction direction)
{
    if (direction == FORWARD)
        return within(range, locate(list, &range.low, NULL).after);
    return within(range, locate(list, range.high.size ? &range.high : NULL, NULL).before);
}

struct skipnode *skiplist_step(struct skiplist *list, struct skipnode *node, struct range range,
                               enum direction direction)
{
    if (direction == FORWARD)
        return within(range, skipnode_next(node));
    struct slice key = skipnode_key(node);
    return within(range, locate(list, &key, NULL).before);
}
