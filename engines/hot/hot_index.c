#include "engines/hot/hot_index.h"

#include <stdlib.h>
#include <sys/random.h>

#include "base/checksum.h"

enum {
    FIRST_CELLS = 64,
};

/* Open addressing with linear probing. A node keeps its key's hash in `user_word`. */
struct hot_table {
    size_t mask;
    struct skipnode *_Atomic cells[];
};

/* Stands in the cell of an unlinked node, so that probes pass it. Its empty key matches nothing. */
static const struct skipnode dead_node;
#define DEAD ((struct skipnode *)&dead_node)

static struct hot_table *new_table(size_t cells)
{
    struct hot_table *table = calloc(1, sizeof *table + cells * sizeof(void *));
    if (table)
        table->mask = cells - 1;
    return table;
}

int hot_index_init(struct hot_index *index)
{
    *index = (struct hot_index){.table = new_table(FIRST_CELLS)};
    skiplist_init(&index->order, sizeof(struct hot_slot));
    /* Users choose the keys. A secret seed keeps them from choosing the collisions too. */
    if (getrandom(&index->seed, sizeof index->seed, GRND_NONBLOCK) < 0)
        index->seed = (uintptr_t)index;
    return index->table ? 0 : -ENOMEM;
}

void hot_index_destroy(struct hot_index *index)
{
    skiplist_free_all(&index->order);
    free(index->table);
}

struct skipnode *hot_index_find(struct hot_index *index, struct slice key)
{
    struct hot_table *table = atomic_load_explicit(&index->table, memory_order_acquire);
    uint32_t hash = (uint32_t)checksum(key, index->seed);
    for (size_t i = hash & table->mask;; i = (i + 1) & table->mask) {
        struct skipnode *node = atomic_load_explicit(&table->cells[i], memory_order_acquire);
        if (!node || (node->user_word == hash && slice_equal(skipnode_key(node), key)))
            return node;
    }
}

/* Returns whether the node took an empty cell rather than a dead one. */
static bool place(struct hot_table *table, struct skipnode *node)
{
    for (size_t i = node->user_word & table->mask;; i = (i + 1) & table->mask) {
        struct skipnode *occupant = atomic_load_explicit(&table->cells[i], memory_order_relaxed);
        if (!occupant || occupant == DEAD) {
            atomic_store_explicit(&table->cells[i], node, memory_order_release);
            return !occupant;
        }
    }
}

int hot_index_reserve(struct hot_index *index, size_t count, void **outgrown)
{
    struct hot_table *old = index->table;
    *outgrown = NULL;
    if ((index->touched + count) * 3 <= (old->mask + 1) * 2)
        return 0;
    size_t cells = FIRST_CELLS;
    while (cells < (index->live + count) * 2)
        cells *= 2;
    struct hot_table *table = new_table(cells);
    if (!table)
        return -ENOMEM;
    for (size_t i = 0; i <= old->mask; i++) {
        struct skipnode *node = atomic_load_explicit(&old->cells[i], memory_order_relaxed);
        if (node && node != DEAD)
            place(table, node);
    }
    atomic_store_explicit(&index->table, table, memory_order_release);
    index->touched = index->live;
    *outgrown = old;
    return 0;
}

void hot_index_insert(struct hot_index *index, struct skipnode *node)
{
    node->user_word = (uint32_t)checksum(skipnode_key(node), index->seed);
    skiplist_insert(&index->order, node);
    index->touched += place(index->table, node);
    index->live++;
}

void hot_index_unlink(struct hot_index *index, struct skipnode *node)
{
    struct hot_table *table = index->table;
    size_t i = node->user_word & table->mask;
    while (table->cells[i] != node)
        i = (i + 1) & table->mask;
    atomic_store_explicit(&table->cells[i], DEAD, memory_order_release);
    skiplist_unlink(&index->order, node);
    index->live--;
}
