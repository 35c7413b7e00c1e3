/* The pool's part of a checkpoint. It has to write the pages that are dirty in a frozen place. The
 * writer sets a copy of such a page aside before it changes it, so they are all as they were when
 * the checkpoint began. */
#include <stdlib.h>

#include "base/array.h"
#include "base/clock.h"
#include "engines/bulk/pool_state.h"

#define PAUSE_MAX (10 * MILLISECOND)

enum {
    FRAMES_PER_TURN = 1024, /* before others get the mutex again */
    /* A sync of the log waits for about one batch. */
    PACED_BATCH = 32,
    STALE_MIN = 8192, /* places */
};

/* The frames that owe the checkpoint a write, in the order of their places. */
struct debts {
    struct page_image *images;
    size_t count;
    size_t capacity;
    size_t next;
};

int pool_checkpoint_begin(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    pool->checkpoint_error = 0;
    int error = page_map_freeze(&pool->map);
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

static bool owes(const struct pool *pool, const struct frame *frame)
{
    return frame->dirty && page_map_frozen(&pool->map, frame->page);
}

static int list_debts(struct pool *pool, struct debts *debts)
{
    for (size_t first = 0; first < pool->frame_count; first += FRAMES_PER_TURN) {
        size_t end = min_u64(first + FRAMES_PER_TURN, pool->frame_count);
        int error = ARRAY_RESERVE(debts->images, debts->capacity, debts->count + end - first);
        if (error)
            return error;
        pthread_mutex_lock(&pool->mutex);
        for (struct frame *frame = pool->frames + first; frame < pool->frames + end; frame++) {
            if (owes(pool, frame))
                debts->images[debts->count++] = image_of(pool, frame);
        }
        pthread_mutex_unlock(&pool->mutex);
    }
    if (debts->count)
        qsort(debts->images, debts->count, sizeof *debts->images, image_compare_places);
    return 0;
}

/* Leaves the disk to the commits for as long as the last batch had it. */
static void pause_after(struct pool *pool, uint64_t start)
{
    pthread_mutex_unlock(&pool->mutex);
    nanosleep(&(struct timespec){.tv_nsec = (long)min_u64(clock_steady() - start, PAUSE_MAX)},
              NULL);
    pthread_mutex_lock(&pool->mutex);
}

/* Pages that were set aside come first once they pile up, since they take frames. */
static int write_some(struct pool *pool, struct debts *debts, size_t limit)
{
    struct frame *frames[POOL_BATCH_MAX];
    size_t count = 0;
    while (pool->aside_count < pool->aside_limit / 2 && count < limit &&
           debts->next < debts->count) {
        struct frame *frame = debts->images[debts->next++].frame;
        if (owes(pool, frame))
            frames[count++] = frame;
    }
    return pool_write_batch(pool, frames, count);
}

static int pay_debts(struct pool *pool, struct debts *debts)
{
    int error = 0;
    bool paced = false;
    while (!error && (debts->next < debts->count || pool->aside_count > 0)) {
        if (pool->batch_busy) {
            pool_await_batch(pool);
            continue;
        }
        uint64_t changes = pool->changes, start = clock_steady();
        error = write_some(pool, debts,
                           paced ? min_u64(PACED_BATCH, pool->batch_limit) : pool->batch_limit);
        /* Only beside a writer, so a store without threads never sleeps. */
        paced = pool->changes != changes && pool->aside_count < pool->aside_limit / 2;
        if (paced)
            pause_after(pool, start);
    }
    /* Somebody else's batch may have taken the last of them. */
    pool_await_batch(pool);
    return error ? error : pool->checkpoint_error;
}

static int write_frozen(struct pool *pool)
{
    struct debts debts = {0};
    int error = list_debts(pool, &debts);
    pthread_mutex_lock(&pool->mutex);
    if (!error)
        error = pay_debts(pool, &debts);
    pthread_mutex_unlock(&pool->mutex);
    free(debts.images);
    return error;
}

int pool_checkpoint_write(struct pool *pool, struct checkpoint_writer *file)
{
    int error = pool->failure ? pool->failure : write_frozen(pool);
    if (error)
        return error;
    /* A failed sync may have dropped evicted pages, and a second one would not say so. */
    error = io_sync(pool->file);
    if (error) {
        pool->failure = error;
        return error;
    }
    size_t id = 0;
    do {
        pthread_mutex_lock(&pool->mutex);
        id = page_map_encode(&pool->map, id);
        pthread_mutex_unlock(&pool->mutex);
    } while (id);
    return page_map_save(&pool->map, file);
}

void pool_checkpoint_end(struct pool *pool, bool published)
{
    pthread_mutex_lock(&pool->mutex);
    while (pool->aside_count > 0)
        pool_give_frame(pool, pool->asides[--pool->aside_count].frame);
    page_map_thaw(&pool->map, published);
    pthread_mutex_unlock(&pool->mutex);
}

uint64_t pool_checkpoint_cost(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    uint64_t cost = (uint64_t)pool->dirty_count * PAGE_BYTES + pool->map.entry_count * 8;
    pthread_mutex_unlock(&pool->mutex);
    return cost;
}

/* With twice the pool's worth of pages moved, most of them have been written anyway. Any sooner,
 * and data that fits the pool would be written over and over. */
bool pool_wants_checkpoint(struct pool *pool)
{
    const struct page_map *map = &pool->map;
    pthread_mutex_lock(&pool->mutex);
    size_t stale = map->place_count - map->free_places - map->live_pages;
    size_t enough =
        max_u64(max_u64(map->live_pages / 4, 2 * (uint64_t)pool->frame_count), STALE_MIN);
    bool wants = !map->pending && stale >= enough && map->free_places < stale / 2;
    pthread_mutex_unlock(&pool->mutex);
    return wants;
}
