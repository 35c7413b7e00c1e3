/* All the memory of one Lua state, which can be put back as it once was.
 *
 * Blocks come from an arena, one after the other, and from malloc() once that is used up. A Lua
 * state has nothing outside its blocks. So a copy of the arena, written back to the same address,
 * undoes whatever has happened since, even if that was broken off in the middle. */
#pragma once

#include "base/list.h"

struct heap {
    uint8_t *arena;
    size_t capacity;
    size_t top;
    struct list blocks; /* from malloc() */
    size_t block_bytes;
    uint8_t *image;
    size_t image_size;
};

MUST_CHECK int heap_init(struct heap *heap, size_t capacity);
void heap_destroy(struct heap *heap);

/* As realloc(), where `old_size` is 0 without a block. A `size` of 0 frees it. */
void *heap_resize(struct heap *heap, void *old, size_t old_size, size_t size);

/* Returns -ENOSPC if not everything is in the arena, or -ENOMEM. */
MUST_CHECK int heap_save(struct heap *heap);
void heap_restore(struct heap *heap);

static inline size_t heap_used(const struct heap *heap)
{
    return heap->top + heap->block_bytes;
}
