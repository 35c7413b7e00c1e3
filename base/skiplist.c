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

size_t skiplist_size_for(const struct skiplist *list, int height, size_t key_size)
{
    return list->payload_size + sizeof(struct skipnode) + height * sizeof(void *) + key_size;
}

size_t skiplist_node_size(const struct skiplist *list, const struct skipnode *node)
{
    return skiplist_size_for(list, node->height, node->key_size);
}

int skiplist_draw_height(struct skiplist *list)
{
    int height = 1;
    for (uint64_t bits = random_next(&list->random); height < SKIPLIST_LEVELS && bits % 4 == 0;
         bits /= 4)
        height++;
    return height;
}

struct skipnode *skiplist_place_node(const struct skiplist *list, void *memory, int height,
                                     struct slice key)
{
    memset(memory, 0, list->payload_size + sizeof(struct skipnode));
    struct skipnode *node = (struct skipnode *)((uint8_t *)memory + list->payload_size);
    node->key_size = (uint16_t)key.size;
    node->height = (uint8_t)height;
    slice_copy((uint8_t *)(node + 1) + height * sizeof(void *), key);
    return node;
}

struct skipnode *skiplist_new_node(struct skiplist *list, struct slice key)
{
    int height = skiplist_draw_height(list);
    void *memory = malloc(skiplist_size_for(list, height, key.size));
    return memory ? skiplist_place_node(list, memory, height, key) : NULL;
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

static link *links_after(struct skiplist *list, struct skipnode *node)
{
    return node ? node->next : list->first;
}

/* Searches the levels below `height`, from `start` on. A NULL `key` is greater than all. Moves the
 * finger, if there is one, to the gap on those levels. */
static struct gap descend(struct skiplist *list, struct skipnode *start, int height,
                          const struct slice *key, struct skipfinger *finger)
{
    struct gap gap = {.before = start};
    link *links = links_after(list, start);
    for (int level = height - 1; level >= 0; level--) {
        struct skipnode *known_after = gap.after;
        while ((gap.after = atomic_load_explicit(&links[level], memory_order_acquire))) {
            if (gap.after == known_after ||
                (key && slice_compare(skipnode_key(gap.after), *key) >= 0))
                break;
            gap.before = gap.after;
            links = gap.before->next;
        }
        if (finger)
            finger->before[level] = gap.before;
    }
    return gap;
}

static struct gap locate(struct skiplist *list, const struct slice *key, struct skipfinger *finger)
{
    return descend(list, NULL, list->height, key, finger);
}

static bool lies_before(const struct skipnode *node, struct slice key)
{
    return node && slice_compare(skipnode_key(node), key) < 0;
}

/* Going forward, the finger is already right from the first level whose link passes the key. */
static void move_finger(struct skiplist *list, struct skipfinger *finger, struct slice key)
{
    if (finger->before[0] && !lies_before(finger->before[0], key)) {
        locate(list, &key, finger);
        return;
    }
    int height = 0;
    while (height < list->height &&
           lies_before(links_after(list, finger->before[height])[height], key))
        height++;
    if (height)
        descend(list, finger->before[height - 1], height, &key, finger);
}

static void link_at(struct skiplist *list, struct skipfinger *finger, struct skipnode *node)
{
    for (int level = 0; level < node->height; level++) {
        link *crossing = &links_after(list, finger->before[level])[level];
        atomic_init(&node->next[level], atomic_load(crossing));
        atomic_store_explicit(crossing, node, memory_order_release);
        finger->before[level] = node;
    }
    if (node->height > list->height)
        list->height = node->height;
}

static void unlink_at(struct skiplist *list, const struct skipfinger *finger, struct skipnode *node)
{
    for (int level = node->height - 1; level >= 0; level--)
        atomic_store_explicit(&links_after(list, finger->before[level])[level],
                              atomic_load(&node->next[level]), memory_order_release);
}

void skiplist_insert(struct skiplist *list, struct skipnode *node)
{
    struct skipfinger finger = {0};
    struct slice key = skipnode_key(node);
    locate(list, &key, &finger);
    link_at(list, &finger, node);
}

void skiplist_unlink(struct skiplist *list, struct skipnode *node)
{
    struct skipfinger finger = {0};
    struct slice key = skipnode_key(node);
    locate(list, &key, &finger);
    unlink_at(list, &finger, node);
}

void skiplist_insert_near(struct skiplist *list, struct skipfinger *finger, struct skipnode *node)
{
    move_finger(list, finger, skipnode_key(node));
    link_at(list, finger, node);
}

void skiplist_unlink_near(struct skiplist *list, struct skipfinger *finger, struct skipnode *node)
{
    move_finger(list, finger, skipnode_key(node));
    unlink_at(list, finger, node);
}

struct skipnode *skiplist_find_near(struct skiplist *list, struct skipfinger *finger,
                                    struct slice key)
{
    move_finger(list, finger, key);
    struct skipnode *node = links_after(list, finger->before[0])[0];
    return node && slice_equal(skipnode_key(node), key) ? node : NULL;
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
    if (direction == FORWARD) {
        struct skipnode *next = skipnode_next(node);
        return next && !range_ends_before(range, skipnode_key(next)) ? next : NULL;
    }
    struct slice key = skipnode_key(node);
    return within(range, locate(list, &key, NULL).before);
}
