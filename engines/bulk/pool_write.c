/* Writes pages in batches. They are copied first, so that the writer never waits for the disk to
 * change one, and pages in neighbouring places go out as one request. */
#include <stdlib.h>

#include "engines/bulk/pool_state.h"

struct batch {
    struct page_image images[POOL_BATCH_MAX]; /* in the order of their places */
    int errors[POOL_BATCH_MAX];
    size_t count;
    size_t request_count;
};

static void gather(struct pool *pool, struct batch *batch, struct frame **frames, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        batch->images[i] = image_of(pool, frames[i]);
        frame_set_dirty(pool, frames[i], false);
        frames[i]->copying = frames[i]->writing = true;
    }
    while (count < pool->batch_limit && pool->aside_count > 0)
        batch->images[count++] = pool->asides[--pool->aside_count];
    batch->count = count;
    batch->request_count = 0;
}

static void stage(struct pool *pool, struct batch *batch)
{
    qsort(batch->images, batch->count, sizeof *batch->images, image_compare_places);
    for (size_t i = 0; i < batch->count; i++) {
        const struct page_image *image = &batch->images[i];
        uint8_t *copy = pool->staging + i * PAGE_BYTES;
        memcpy(put_u32(put_u32(copy + 8, image->id), image->stamp),
               frame_page(pool, image->frame) + PAGE_POOL_HEADER, PAGE_BYTES - PAGE_POOL_HEADER);
        put_u64(copy, page_checksum(pool, copy));
    }
}

static void release_frames(struct pool *pool, struct batch *batch)
{
    for (struct page_image *image = batch->images; image < batch->images + batch->count; image++) {
        if (image->frame->copying) {
            image->frame->copying = false;
        } else {
            pool_give_frame(pool, image->frame);
            image->frame = NULL;
        }
    }
    pthread_cond_broadcast(&pool->copied);
}

/* Writes the copies from `*next` on, as far as one call takes them. */
static int send(struct pool *pool, struct batch *batch, size_t *next)
{
    struct io_request requests[IO_BATCH_MAX];
    size_t count = 0, first = *next;
    for (size_t i = first; i < batch->count; *next = ++i) {
        uint32_t place = batch->images[i].place;
        if (i > first && place == batch->images[i - 1].place + 1)
            requests[count - 1].size += PAGE_BYTES;
        else if (count == IO_BATCH_MAX)
            break;
        else
            requests[count++] = (struct io_request){
                pool->file,          IO_WRITE, pool->staging + i * PAGE_BYTES, PAGE_BYTES,
                place_offset(place), 0};
    }
    int error = io_run(pool->home.io, requests, count);
    for (size_t i = 0; i < count; i++) {
        for (size_t done = 0; done < requests[i].size; done += PAGE_BYTES)
            batch->errors[first++] = requests[i].error ? error : 0;
    }
    batch->request_count += count;
    return error;
}

static void finish(struct pool *pool, const struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        struct frame *frame = batch->images[i].frame;
        int error = batch->errors[i];
        /* The page may have moved on, and then nothing has the state that belongs there. */
        if (error && pool->map.holders[batch->images[i].place] & HELD_PENDING)
            pool->checkpoint_error = error;
        /* It is no longer `writing` if its page was freed. */
        if (frame && frame->writing) {
            frame->writing = false;
            frame_set_dirty(pool, frame, frame->dirty || error);
        }
        pool->counts.writes += !error;
    }
    pool->counts.write_requests += batch->request_count;
}

int pool_write_batch(struct pool *pool, struct frame **frames, size_t count)
{
    struct batch batch;
    INVARIANT(!pool->batch_busy && count <= pool->batch_limit);
    pool->batch_busy = true;
    gather(pool, &batch, frames, count);
    pthread_mutex_unlock(&pool->mutex);
    stage(pool, &batch);

    pthread_mutex_lock(&pool->mutex);
    release_frames(pool, &batch);
    pthread_mutex_unlock(&pool->mutex);
    int error = 0;
    for (size_t next = 0; next < batch.count;) {
        int failure = send(pool, &batch, &next);
        error = error ? error : failure;
    }

    pthread_mutex_lock(&pool->mutex);
    finish(pool, &batch);
    pool->batch_busy = false;
    pool->batches++;
    pthread_cond_broadcast(&pool->written);
    return error;
}

void pool_await_batch(struct pool *pool)
{
    for (uint64_t batches = pool->batches; pool->batch_busy && pool->batches == batches;)
        pthread_cond_wait(&pool->written, &pool->mutex);
}

int pool_write_or_wait(struct pool *pool, struct frame **frames, size_t count)
{
    pool->counts.write_stalls++;
    if (!pool->batch_busy)
        return pool_write_batch(pool, frames, count);
    pool_await_batch(pool);
    return 0;
}
