#include "engines/hot/hot_heap.h"

#include <sys/mman.h>

#include "base/array.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define FORBID(address, size) ASAN_POISON_MEMORY_REGION(address, size)
#define ALLOW(address, size) ASAN_UNPOISON_MEMORY_REGION(address, size)
#else
#define FORBID(address, size) (void)0
#define ALLOW(address, size) (void)0
#endif

enum {
    SLAB_SIZE = 64 * 1024,
    REGION_SLABS = 64,
    REGION_SIZE = REGION_SLABS * SLAB_SIZE, /* a region lies at a multiple of it */
    SPARE_MAX = 32,
};

struct hole {
    struct hole *next;
};

/* Lies at a multiple of SLAB_SIZE, so an object's address leads to it. */
struct slab {
    struct list link;
    struct hole *holes;
    uint32_t used;  /* objects */
    uint32_t fresh; /* the offset from which nothing has been given out yet */
};

void hot_heap_init(struct hot_heap *heap)
{
    *heap = (struct hot_heap){0};
    for (size_t i = 0; i < HOT_HEAP_CLASSES; i++)
        list_init(&heap->roomy[i]);
    list_init(&heap->spare);
}

void hot_heap_destroy(struct hot_heap *heap)
{
    for (size_t i = 0; i < heap->region_count; i++) {
        ALLOW(heap->regions[i], REGION_SIZE);
        munmap(heap->regions[i], REGION_SIZE);
    }
    free(heap->regions);
    free(heap->vacant);
}

static void *map(size_t size, int flags)
{
    void *memory =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

static struct slab *slab_of(void *address)
{
    return (struct slab *)((uint8_t *)address - (uintptr_t)address % SLAB_SIZE);
}

static uint8_t *region_of(void *address)
{
    return (uint8_t *)address - (uintptr_t)address % REGION_SIZE;
}

static uint8_t *map_region(void)
{
    uint8_t *wide = map(2 * (size_t)REGION_SIZE, 0);
    if (!wide)
        return NULL;
    uint8_t *region = region_of(wide + REGION_SIZE - 1);
    if (region > wide)
        munmap(wide, region - wide);
    munmap(region + REGION_SIZE, wide + REGION_SIZE - region);
    return region;
}

static int add_region(struct hot_heap *heap)
{
    size_t count = heap->region_count + 1;
    if (ARRAY_RESERVE(heap->regions, heap->region_capacity, count) ||
        ARRAY_RESERVE(heap->vacant, heap->vacant_capacity, count * REGION_SLABS))
        return -ENOMEM;
    uint8_t *region = map_region();
    if (!region)
        return -ENOMEM;
    /* Keys are touched at random, so large pages save most misses of the address cache. */
    if (heap->region_count > 0)
        madvise(region, REGION_SIZE, MADV_HUGEPAGE);
    heap->regions[heap->region_count++] = region;
    for (size_t i = REGION_SLABS; i > 0; i--)
        heap->vacant[heap->vacant_count++] = slab_of(region + (i - 1) * SLAB_SIZE);
    return 0;
}

/* One call is cheaper than a fault for each page. A small heap would leave most pages unused. */
static void populate(UNUSED const struct hot_heap *heap, UNUSED struct slab *slab)
{
#ifdef MADV_POPULATE_WRITE
    if (heap->bytes > REGION_SIZE)
        madvise(slab, SLAB_SIZE, MADV_POPULATE_WRITE);
#endif
}

static struct slab *new_slab(struct hot_heap *heap)
{
    struct slab *slab;
    if (heap->spare_count) {
        slab = CONTAINER_OF(heap->spare.previous, struct slab, link);
        list_remove(&slab->link);
        heap->spare_count--;
    } else {
        if (!heap->vacant_count && add_region(heap))
            return NULL;
        slab = heap->vacant[--heap->vacant_count];
        heap->bytes += SLAB_SIZE;
        populate(heap, slab);
    }
    *slab = (struct slab){.fresh = sizeof *slab};
    return slab;
}

static void release_slab(struct hot_heap *heap, struct slab *slab)
{
    list_remove(&slab->link);
    if (heap->spare_count < SPARE_MAX || madvise(slab, SLAB_SIZE, MADV_DONTNEED)) {
        list_append(&heap->spare, &slab->link);
        heap->spare_count++;
    } else {
        /* Or the kernel would fill the gap again, to make a large page. */
        madvise(region_of(slab), REGION_SIZE, MADV_NOHUGEPAGE);
        heap->vacant[heap->vacant_count++] = slab;
        heap->bytes -= SLAB_SIZE;
    }
}

static struct list *roomy_slabs(struct hot_heap *heap, size_t cost)
{
    size_t fine = min_u64(cost, HOT_HEAP_FINE_MAX);
    return &heap->roomy[fine / 8 + (cost - fine) / 64 - 1];
}

static bool is_full(const struct slab *slab, size_t cost)
{
    return !slab->holes && slab->fresh + cost > SLAB_SIZE;
}

static void *take_object(struct slab *slab, size_t cost)
{
    void *object = slab->holes ? (void *)slab->holes : (uint8_t *)slab + slab->fresh;
    ALLOW(object, cost);
    if (slab->holes)
        slab->holes = slab->holes->next;
    else
        slab->fresh += cost;
    slab->used++;
    if (is_full(slab, cost))
        list_remove(&slab->link);
    return object;
}

void *hot_heap_allocate(struct hot_heap *heap, size_t size)
{
    size_t cost = hot_heap_cost(size);
    if (cost > HOT_HEAP_SMALL_MAX) {
        void *object = map(cost, MAP_POPULATE);
        heap->bytes += object ? cost : 0;
        return object;
    }
    struct list *roomy = roomy_slabs(heap, cost);
    if (list_empty(roomy)) {
        struct slab *slab = new_slab(heap);
        if (!slab)
            return NULL;
        list_append(roomy, &slab->link);
    }
    return take_object(CONTAINER_OF(roomy->next, struct slab, link), cost);
}

void hot_heap_free(struct hot_heap *heap, void *object, size_t size)
{
    size_t cost = hot_heap_cost(size);
    if (!object)
        return;
    if (cost > HOT_HEAP_SMALL_MAX) {
        heap->bytes -= munmap(object, cost) ? 0 : cost;
        return;
    }
    struct slab *slab = slab_of(object);
    if (is_full(slab, cost))
        list_append(roomy_slabs(heap, cost), &slab->link);
    struct hole *hole = object;
    hole->next = slab->holes;
    slab->holes = hole;
    FORBID(object, cost);
    if (--slab->used == 0)
        release_slab(heap, slab);
}
