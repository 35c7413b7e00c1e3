/* The hot engine's allocator. Unlike malloc() it spends no header on an object, is one heap for all
 * threads, and gives memory back to the system wherever a slab falls empty.
 *
 * Objects of one size share slabs, which are cut from mappings. A large object is a mapping of its
 * own. All are aligned to 8 bytes. The caller serialises the calls. */
#pragma once

#include "base/list.h"

enum {
    HOT_HEAP_FINE_MAX = 1152, /* sizes go in steps of 8 up to here, and then in steps of 64 */
    HOT_HEAP_SMALL_MAX = 4096,
    HOT_HEAP_CLASSES = HOT_HEAP_FINE_MAX / 8 + (HOT_HEAP_SMALL_MAX - HOT_HEAP_FINE_MAX) / 64,
};

struct hot_heap {
    struct list roomy[HOT_HEAP_CLASSES]; /* by size, the slabs that are neither full nor empty */
    struct list spare;                   /* empty slabs that are still resident */
    size_t spare_count;
    void **regions;
    size_t region_count;
    size_t region_capacity;
    void **vacant; /* slabs that are only address space; there is room for every slab */
    size_t vacant_count;
    size_t vacant_capacity;
    _Atomic uint64_t bytes; /* about what is resident; anybody may read it */
};

/* The bytes that an object of that size really has. */
static inline size_t hot_heap_cost(size_t size)
{
    size_t step = size <= HOT_HEAP_FINE_MAX ? 8 : size <= HOT_HEAP_SMALL_MAX ? 64 : 4096;
    return (size + step - 1) & ~(step - 1);
}

void hot_heap_init(struct hot_heap *heap);
/* Takes the small objects with it. The large ones must have been freed. */
void hot_heap_destroy(struct hot_heap *heap);

/* Returns NULL without memory. */
void *hot_heap_allocate(struct hot_heap *heap, size_t size);
/* `size` is the one that it was allocated with. Accepts NULL. */
void hot_heap_free(struct hot_heap *heap, void *object, size_t size);
