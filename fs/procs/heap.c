#include "fs/procs/heap.h"

#include <stdlib.h>
#include <string.h>

enum {
    ALIGNMENT = 8,
    BLOCK_OVERHEAD = sizeof(struct list) + 8, /* ours and that of malloc() */
};

int heap_init(struct heap *heap, size_t capacity)
{
    *heap = (struct heap){.arena = malloc(capacity), .capacity = capacity};
    list_init(&heap->blocks);
    return heap->arena ? 0 : -ENOMEM;
}

static void free_blocks(struct heap *heap)
{
    for (struct list *block = heap->blocks.next, *next; block != &heap->blocks; block = next) {
        next = block->next;
        free(block);
    }
    list_init(&heap->blocks);
    heap->block_bytes = 0;
}

void heap_destroy(struct heap *heap)
{
    free_blocks(heap);
    free(heap->arena);
    free(heap->image);
}

static size_t aligned(size_t size)
{
    return divide_up(size, ALIGNMENT) * ALIGNMENT;
}

static void *resize_block(struct heap *heap, void *old, size_t old_size, size_t size)
{
    struct list *block = old ? (struct list *)old - 1 : NULL;
    if (block) {
        list_remove(block);
        heap->block_bytes -= old_size + BLOCK_OVERHEAD;
    }
    if (size == 0) {
        free(block);
        return NULL;
    }
    struct list *moved = realloc(block, sizeof *block + size);
    if (moved || block) {
        list_append(&heap->blocks, moved ? moved : block);
        heap->block_bytes += (moved ? size : old_size) + BLOCK_OVERHEAD;
    }
    return moved ? moved + 1 : NULL;
}

void *heap_resize(struct heap *heap, void *old, size_t old_size, size_t size)
{
    size_t offset = old ? (uintptr_t)old - (uintptr_t)heap->arena : heap->top;
    if (old && offset >= heap->capacity)
        return resize_block(heap, old, old_size, size);
    bool is_last = offset + aligned(old_size) == heap->top;
    if (is_last && size <= heap->capacity - offset) {
        heap->top = offset + aligned(size);
        return size ? heap->arena + offset : NULL;
    }
    if (size <= old_size)
        return size ? old : NULL;
    void *fresh = heap->arena + heap->top;
    if (size <= heap->capacity - heap->top)
        heap->top += aligned(size);
    else
        fresh = resize_block(heap, NULL, 0, size);
    return fresh && old ? memcpy(fresh, old, old_size) : fresh;
}

int heap_save(struct heap *heap)
{
    if (heap->block_bytes)
        return -ENOSPC;
    heap->image = malloc(heap->top);
    if (!heap->image)
        return -ENOMEM;
    heap->image_size = heap->top;
    memcpy(heap->image, heap->arena, heap->top);
    return 0;
}

void heap_restore(struct heap *heap)
{
    free_blocks(heap);
    heap->top = heap->image_size;
    memcpy(heap->arena, heap->image, heap->top);
}
