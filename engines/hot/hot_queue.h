/* The collector's lists: first in, first out, in small blocks, so that no step takes longer as a
 * list grows. A zeroed struct is an empty queue, and a queue may be moved in memory. */
#pragma once

#include "engines/hot/hot_heap.h"

struct hot_entry {
    void *object;
    uint64_t number; /* each queue gives it a meaning */
};

struct hot_queue {
    struct hot_block *first;
    struct hot_block *last;
    size_t count;
};

MUST_CHECK int hot_queue_push(struct hot_queue *queue, struct hot_heap *heap,
                              struct hot_entry entry);
/* These two need a queue that is not empty. */
struct hot_entry hot_queue_front(const struct hot_queue *queue);
void hot_queue_pop(struct hot_queue *queue, struct hot_heap *heap);
/* Moves all of `source` to the end of `target`. */
void hot_queue_move_all(struct hot_queue *target, struct hot_queue *source);

/* For a queue of objects of the heap, each with its size: frees the first. */
void hot_queue_free_front(struct hot_queue *queue, struct hot_heap *heap);
