#include "engines/hot/hot_index.h"

#include <sys/random.h>

#include "base/checksum.h"

enum {
    FEWEST_CELLS = 8,
    TAGS = 8,
    PREFETCH_CELLS = 16,
};

/* Open addressing with linear probing. A cell is NULL, DEAD, or a node's address plus a tag from
 * its hash, which spares a probe most of the visits to other keys. */
struct hot_table {
    uint32_t size; /* in cells */
    uint32_t live;
    uint32_t dead;
    uint32_t reserved;
    uint8_t *_Atomic cells[];
};

/* Stands in the cell of an unlinked node, so that probes pass it. */
static const struct skipnode dead_node;
#define DEAD ((uint8_t *)&dead_node)

/* The shard, the tag and the place come from different bits. */
static struct hot_table *_Atomic *shard_of(struct hot_index *index, uint64_t hash)
{
    return &index->shards[hash / TAGS % HOT_SHARDS];
}

static size_t home_of(const struct hot_table *table, uint64_t hash)
{
    return (hash >> 32) * table->size >> 32;
}

static size_t cell_after(const struct hot_table *table, size_t i)
{
    return i + 1 < table->size ? i + 1 : 0;
}

static struct skipnode *node_in(uint8_t *cell)
{
    return (struct skipnode *)(cell - (uintptr_t)cell % TAGS);
}

static size_t table_bytes(size_t cells)
{
    return sizeof(struct hot_table) + cells * sizeof(void *);
}

void hot_index_init(struct hot_index *index, size_t payload_size, struct hot_heap *heap,
                    struct hot_queue *retired)
{
    *index = (struct hot_index){.heap = heap, .retired = retired};
    skiplist_init(&index->order, payload_size);
    /* Users choose the keys. A secret seed keeps them from choosing the collisions too. */
    if (getrandom(&index->seed, sizeof index->seed, GRND_NONBLOCK) < 0)
        index->seed = (uintptr_t)index;
}

void hot_index_destroy(struct hot_index *index)
{
    for (size_t i = 0; i < HOT_SHARDS; i++) {
        struct hot_table *table = index->shards[i];
        if (table)
            hot_heap_free(index->heap, table, table_bytes(table->size));
    }
}

uint64_t hot_index_hash(const struct hot_index *index, struct slice key)
{
    return checksum(key, index->seed);
}

struct skipnode *hot_index_find(struct hot_index *index, struct slice key, uint64_t hash)
{
    struct hot_table *table = atomic_load_explicit(shard_of(index, hash), memory_order_acquire);
    if (!table)
        return NULL;
    for (size_t i = home_of(table, hash);; i = cell_after(table, i)) {
        uint8_t *cell = atomic_load_explicit(&table->cells[i], memory_order_acquire);
        if (!cell)
            return NULL;
        if ((uintptr_t)cell % TAGS == hash % TAGS && cell != DEAD &&
            slice_equal(skipnode_key(node_in(cell)), key))
            return node_in(cell);
    }
}

static void place(struct hot_table *table, struct skipnode *node, uint64_t hash)
{
    size_t i = home_of(table, hash);
    while (table->cells[i] && table->cells[i] != DEAD)
        i = cell_after(table, i);
    table->dead -= table->cells[i] == DEAD;
    table->live++;
    atomic_store_explicit(&table->cells[i], (uint8_t *)node + hash % TAGS, memory_order_release);
}

static void copy_cells(struct hot_index *index, struct hot_table *table, struct hot_table *old)
{
    table->reserved = old->reserved;
    for (size_t i = 0; i < old->size; i++) {
        uint8_t *ahead = i + PREFETCH_CELLS < old->size ? old->cells[i + PREFETCH_CELLS] : NULL;
        if (ahead) {
            __builtin_prefetch(ahead);
            __builtin_prefetch(ahead + 32);
        }
        uint8_t *cell = old->cells[i];
        if (cell && cell != DEAD)
            place(table, node_in(cell), hot_index_hash(index, skipnode_key(node_in(cell))));
    }
}

/* That many keys fill about half of it. Shards fill at one pace, so each has a share of its own:
 * otherwise all would be resized by the same few commits. Returns NULL without memory. */
static struct hot_table *new_table(struct hot_index *index, size_t shard, size_t keys)
{
    size_t cells = keys * 7 / 4 + keys * shard / HOT_SHARDS / 2 + FEWEST_CELLS;
    size_t bytes = hot_heap_cost(table_bytes(cells));
    struct hot_table *table = hot_heap_allocate(index->heap, bytes);
    if (!table)
        return NULL;
    memset(table, 0, bytes);
    table->size = (bytes - sizeof *table) / sizeof(void *);
    return table;
}

/* Replaces the shard's table by one that fits its keys and has no dead cells. */
static int rebuild(struct hot_index *index, struct hot_table *_Atomic *shard)
{
    struct hot_table *old = *shard;
    struct hot_table *table =
        new_table(index, shard - index->shards, old ? (size_t)old->live + old->reserved : 0);
    if (!table)
        return -ENOMEM;
    if (old && hot_queue_push(index->retired, index->heap,
                              (struct hot_entry){old, table_bytes(old->size)})) {
        hot_heap_free(index->heap, table, table_bytes(table->size));
        return -ENOMEM;
    }
    if (old)
        copy_cells(index, table, old);
    atomic_store_explicit(shard, table, memory_order_release);
    return 0;
}

int hot_index_reserve(struct hot_index *index, uint64_t hash)
{
    struct hot_table *_Atomic *shard = shard_of(index, hash);
    struct hot_table *table = *shard;
    if ((!table || table->live + table->dead + table->reserved >= table->size / 4 * 3) &&
        rebuild(index, shard))
        return -ENOMEM;
    (*shard)->reserved++;
    return 0;
}

void hot_index_cancel(struct hot_index *index, uint64_t hash)
{
    (*shard_of(index, hash))->reserved--;
}

void hot_index_insert(struct hot_index *index, struct skipnode *node, uint64_t hash)
{
    struct hot_table *table = *shard_of(index, hash);
    skiplist_insert_near(&index->order, &index->finger, node);
    place(table, node, hash);
    table->reserved--;
}

/* No probe has to pass the dead cells at the end of a run, so those become empty again. */
static void vacate(struct hot_table *table, size_t i)
{
    atomic_store_explicit(&table->cells[i], DEAD, memory_order_release);
    table->live--;
    table->dead++;
    if (table->cells[cell_after(table, i)])
        return;
    for (; table->cells[i] == DEAD; i = (i ? i : table->size) - 1) {
        atomic_store_explicit(&table->cells[i], NULL, memory_order_release);
        table->dead--;
    }
}

void hot_index_unlink(struct hot_index *index, struct skipnode *node)
{
    uint64_t hash = hot_index_hash(index, skipnode_key(node));
    struct hot_table *_Atomic *shard = shard_of(index, hash);
    struct hot_table *table = *shard;
    size_t i = home_of(table, hash);
    while (table->cells[i] != (uint8_t *)node + hash % TAGS)
        i = cell_after(table, i);
    vacate(table, i);
    skiplist_unlink_near(&index->order, &index->finger, node);
    /* Without memory for a smaller table the large one serves on. */
    if (table->live + table->reserved + FEWEST_CELLS < table->size / 8)
        rebuild(index, shard);
}

void hot_index_append(struct hot_index *index, struct skipnode *node)
{
    skiplist_insert_near(&index->order, &index->finger, node);
}

/* Places a few nodes from `node` on, so that their cache misses overlap. Returns the next. */
static struct skipnode *place_some(struct hot_index *index, struct skipnode *node)
{
    struct skipnode *nodes[PREFETCH_CELLS];
    uint64_t hashes[PREFETCH_CELLS];
    size_t count = 0;
    for (; node && count < PREFETCH_CELLS; node = skipnode_next(node), count++) {
        nodes[count] = node;
        hashes[count] = hot_index_hash(index, skipnode_key(node));
        struct hot_table *table = *shard_of(index, hashes[count]);
        __builtin_prefetch(&table->cells[home_of(table, hashes[count])]);
    }
    for (size_t i = 0; i < count; i++)
        place(*shard_of(index, hashes[i]), nodes[i], hashes[i]);
    return node;
}

int hot_index_hash_all(struct hot_index *index)
{
    uint32_t keys[HOT_SHARDS] = {0};
    for (struct skipnode *node = index->order.first[0]; node; node = skipnode_next(node))
        keys[shard_of(index, hot_index_hash(index, skipnode_key(node))) - index->shards]++;
    for (size_t i = 0; i < HOT_SHARDS; i++) {
        index->shards[i] = keys[i] ? new_table(index, i, keys[i]) : NULL;
        if (keys[i] && !index->shards[i])
            return -ENOMEM;
    }
    for (struct skipnode *node = index->order.first[0]; node;)
        node = place_some(index, node);
    return 0;
}
