/* What the source files of the buffer pool share. */
#pragma once

#include <pthread.h>

#include "engines/bulk/pool.h"

/* The pin count of a frame that is free, or being read into. */
#define FRAME_CLOSED (-1)

struct frame {
    _Atomic int32_t pins;
    _Atomic page_id page; /* 0 if free; changes only while the frame is closed */
    _Atomic bool referenced;
    bool dirty;
    bool writing;
    uint32_t next_free;
};

struct pool {
    struct engine_home home;
    struct io_file *file;
    uint8_t *memory;
    struct frame *frames;
    uint32_t frame_count;
    _Atomic int failure;

    pthread_mutex_t mutex;  /* guards all below, and what is not atomic in a frame */
    pthread_cond_t io_done; /* a read or a write of some frame has ended */
    struct page_map map;
    uint32_t frames_used; /* those from here on were never touched */
    uint32_t first_free;  /* a frame plus 1, or 0 */
    uint32_t hand;
    uint32_t dirty_count;
    uint64_t reads;
    uint64_t writes;
    uint64_t evictions;
};

static inline uint8_t *frame_page(const struct pool *pool, const struct frame *frame)
{
    return pool->memory + (size_t)(frame - pool->frames) * PAGE_BYTES;
}

static inline uint64_t place_offset(uint32_t place)
{
    return (uint64_t)(place - 1) * PAGE_BYTES;
}

/* pool_io.c. The mutex is held, and released for the time of the I/O. */

/* Reads and verifies the page of a closed frame. */
MUST_CHECK int pool_read_frame(struct pool *pool, struct frame *frame);
/* Writes dirty frames that nobody else is writing or changing, side by side. */
MUST_CHECK int pool_write_frames(struct pool *pool, struct frame **frames, size_t count);
/* Grows the file until that many places are free. Keeps the mutex. */
MUST_CHECK int pool_provide_places(struct pool *pool, uint64_t count);
