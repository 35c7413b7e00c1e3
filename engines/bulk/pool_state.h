/* What the source files of the buffer pool share. */
#pragma once

#include <pthread.h>

#include "base/checksum.h"
#include "engines/bulk/pool.h"

/* The pin count of a frame that is free, being read into, or holds a page that was set aside. */
#define FRAME_CLOSED (-1)

enum {
    POOL_BATCH_MAX = 128, /* pages that are written together */
    /* How many turns of the clock a page outlasts without being used. */
    HEAT_LEAF = 1,
    HEAT_INNER = 3,
};

struct frame {
    _Atomic int32_t pins;
    _Atomic page_id page; /* 0 if free; changes only while the frame is closed */
    _Atomic uint8_t heat;
    uint8_t full_heat; /* changes only while the frame is closed */
    bool dirty : 1;
    bool copying : 1; /* for a batch: it must not change */
    bool writing : 1; /* that copy is not on the disk yet: it may change, but must stay */
    bool queued : 1;  /* among the cold frames */
    uint32_t next_free;
};

/* One state of a page, the frame that has it, and where it belongs. */
struct page_image {
    struct frame *frame;
    page_id id;
    uint32_t place;
    uint32_t stamp;
};

/* Lock order: `resizing`, `mutex`. */
struct pool {
    struct engine_home home;
    struct io_file *file;
    uint8_t *memory;
    struct frame *frames;
    uint32_t frame_count;
    uint32_t batch_limit;
    uint32_t cold_limit;
    uint32_t ring_size;
    uint32_t aside_limit;
    _Atomic int failure;
    _Atomic uint64_t events[POOL_EVENT_COUNT];
    pthread_mutex_t resizing; /* held while the file's size changes */

    pthread_mutex_t mutex;     /* guards all below, and what is not atomic in a frame */
    pthread_cond_t loaded[64]; /* by page id: a read has ended */
    pthread_cond_t copied;     /* no frame is `copying` any more */
    pthread_cond_t written;    /* the batch has ended */
    struct page_map map;
    uint64_t promised; /* places */
    uint64_t changes;  /* calls of pool_dirty() */
    uint32_t dirty_count;

    uint32_t frames_used; /* those from here on were never touched */
    uint32_t first_free;  /* a frame plus 1, or 0 */
    uint32_t free_count;
    uint32_t hand;
    struct frame **cold; /* a queue of frames that were clean and unused when they joined it */
    uint32_t cold_first;
    uint32_t cold_count;
    page_id *ring; /* the last pages that long passes have read */
    uint32_t ring_next;

    /* One batch is under way at a time, so writes reach a place in the order of their states. */
    bool batch_busy;
    uint64_t batches; /* that have ended */
    uint8_t *staging;
    struct page_image *asides; /* pages as the checkpoint wants them, which have changed since */
    uint32_t aside_count;
    int checkpoint_error; /* of a write that the checkpoint in progress relies on */

    struct {
        uint64_t reads;
        uint64_t reads_ahead;
        uint64_t writes;
        uint64_t write_requests;
        uint64_t write_stalls;
        uint64_t set_aside;
        uint64_t evictions;
    } counts;
};

static inline uint8_t *frame_page(const struct pool *pool, const struct frame *frame)
{
    return pool->memory + (size_t)(frame - pool->frames) * PAGE_BYTES;
}

static inline struct frame *frame_of(const struct pool *pool, const uint8_t *page)
{
    return &pool->frames[(page - pool->memory) / PAGE_BYTES];
}

/* Succeeds if the frame has just that many pins. */
static inline bool frame_close(struct frame *frame, int32_t pins)
{
    return atomic_compare_exchange_strong(&frame->pins, &pins, FRAME_CLOSED);
}

static inline void frame_attach(struct pool *pool, struct frame *frame, page_id id)
{
    frame->page = id;
    frame->heat = frame->full_heat = HEAT_LEAF;
    pool->map.entries[id].frame = (uint32_t)(frame - pool->frames) + 1;
}

static inline void frame_detach(struct pool *pool, struct frame *frame)
{
    pool->map.entries[frame->page].frame = 0;
    frame->page = 0;
}

static inline void frame_set_dirty(struct pool *pool, struct frame *frame, bool dirty)
{
    pool->dirty_count += dirty - frame->dirty;
    frame->dirty = dirty;
}

static inline struct page_image image_of(const struct pool *pool, struct frame *frame)
{
    const struct page_entry *entry = &pool->map.entries[frame->page];
    return (struct page_image){frame, frame->page, entry->place, entry->stamp};
}

/* For qsort(). */
static inline int image_compare_places(const void *a, const void *b)
{
    const struct page_image *left = a, *right = b;
    return (left->place > right->place) - (left->place < right->place);
}

static inline uint64_t place_offset(uint32_t place)
{
    return (uint64_t)(place - 1) * PAGE_BYTES;
}

static inline uint64_t page_checksum(const struct pool *pool, const uint8_t *page)
{
    return checksum(slice_of(page + 8, PAGE_BYTES - 8), pool->home.store_id);
}

/* All of these need the mutex. Those that can fail or wait may release it meanwhile. */

/* pool_evict.c */

/* Gives a closed frame. If all are in use, it waits if `patient`, and else gives NULL. */
MUST_CHECK int pool_take_frame(struct pool *pool, bool patient, struct frame **frame);
/* Takes back a closed frame without a page. */
void pool_give_frame(struct pool *pool, struct frame *frame);
/* Closes the frame and drops its page, unless that is in use or not on the disk. */
bool pool_evict(struct pool *pool, struct frame *frame);

/* pool_write.c */

/* Writes dirty frames that nobody is changing, and fills the batch up with pages that were set
 * aside. No batch may be under way. */
MUST_CHECK int pool_write_batch(struct pool *pool, struct frame **frames, size_t count);
/* Waits for the end of the batch that is under way, if any. Another may have begun by then. */
void pool_await_batch(struct pool *pool);
/* For a reader or the writer that cannot go on: does the one or the other. */
MUST_CHECK int pool_write_or_wait(struct pool *pool, struct frame **frames, size_t count);

/* pool_places.c. Grows the file until that many places are free. */
MUST_CHECK int pool_provide_places(struct pool *pool, uint64_t count);
