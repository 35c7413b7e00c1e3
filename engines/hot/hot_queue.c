#include "engines/hot/hot_queue.h"

enum {
    BLOCK_ENTRIES = 63,
};

/* Never empty. */
struct hot_block {
    struct hot_block *next;
    uint32_t start;
    uint32_t end;
    struct hot_entry entries[BLOCK_ENTRIES];
};

int hot_queue_push(struct hot_queue *queue, struct hot_heap *heap, struct hot_entry entry)
{
    if (!queue->last || queue->last->end == BLOCK_ENTRIES) {
        struct hot_block *block = hot_heap_allocate(heap, sizeof *block);
        if (!block)
            return -ENOMEM;
        block->next = NULL;
        block->start = block->end = 0;
        *(queue->last ? &queue->last->next : &queue->first) = block;
        queue->last = block;
    }
    queue->last->entries[queue->last->end++] = entry;
    queue->count++;
    return 0;
}

struct hot_entry hot_queue_front(const struct hot_queue *queue)
{
    return queue->first->entries[queue->first->start];
}

void hot_queue_pop(struct hot_queue *queue, struct hot_heap *heap)
{
    struct hot_block *block = queue->first;
    queue->count--;
    if (++block->start < block->end)
        return;
    queue->first = block->next;
    if (!queue->first)
        queue->last = NULL;
    hot_heap_free(heap, block, sizeof *block);
}

void hot_queue_move_all(struct hot_queue *target, struct hot_queue *source)
{
    if (!source->count)
        return;
    *(target->last ? &target->last->next : &target->first) = source->first;
    target->last = source->last;
    target->count += source->count;
    *source = (struct hot_queue){0};
}

void hot_queue_free_front(struct hot_queue *queue, struct hot_heap *heap)
{
    struct hot_entry entry = hot_queue_front(queue);
    hot_heap_free(heap, entry.object, entry.number);
    hot_queue_pop(queue, heap);
}
