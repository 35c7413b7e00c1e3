/* Finds frames for pages. A clock cools the frames that it passes, and those that stay cold join a
 * queue, dirty ones once they are written. They keep their pages until their turn comes, and leave
 * the queue if they are used before that.
 *
 * pool_write_back() keeps the queue full. Whoever finds it empty turns the clock in its stead. */
#include "base/clock.h"
#include "engines/bulk/pool_state.h"

enum {
    SWEEP_STEPS_MAX = 2048, /* at one time, for the mutex's sake */
    SELF_SERVED = 16,       /* frames that a reader or the writer queues at one time */
};

struct sweep {
    struct frame *dirty[POOL_BATCH_MAX];
    size_t dirty_count;
    bool progressed;
};

void pool_give_frame(struct pool *pool, struct frame *frame)
{
    frame->next_free = pool->first_free;
    pool->first_free = (uint32_t)(frame - pool->frames) + 1;
    pool->free_count++;
}

bool pool_evict(struct pool *pool, struct frame *frame)
{
    if (frame->dirty || frame->writing || !frame_close(frame, 0))
        return false;
    frame_detach(pool, frame);
    pool->counts.evictions++;
    return true;
}

static void enqueue(struct pool *pool, struct frame *frame)
{
    if (frame->queued || frame->dirty || pool->cold_count == pool->cold_limit)
        return;
    frame->queued = true;
    pool->cold[(pool->cold_first + pool->cold_count++) % pool->cold_limit] = frame;
}

/* Returns a closed frame that takes no work to get, or NULL. */
static struct frame *frame_at_hand(struct pool *pool)
{
    if (pool->first_free) {
        struct frame *frame = &pool->frames[pool->first_free - 1];
        pool->first_free = frame->next_free;
        pool->free_count--;
        return frame;
    }
    if (pool->frames_used < pool->frame_count) {
        pool->frames[pool->frames_used].pins = FRAME_CLOSED;
        return &pool->frames[pool->frames_used++];
    }
    while (pool->cold_count > 0) {
        struct frame *frame = pool->cold[pool->cold_first];
        pool->cold_first = (pool->cold_first + 1) % pool->cold_limit;
        pool->cold_count--;
        frame->queued = false;
        if (frame->heat == 0 && pool_evict(pool, frame))
            return frame;
    }
    return NULL;
}

/* Turns the clock, at most once round, until it has queued `wanted` clean frames or listed a batch
 * of dirty ones. */
static void turn_clock(struct pool *pool, size_t wanted, struct sweep *sweep)
{
    sweep->dirty_count = 0;
    sweep->progressed = false;
    size_t steps = min_u64(pool->frames_used, SWEEP_STEPS_MAX);
    size_t enough = pool->cold_count + wanted;
    for (; steps > 0 && pool->cold_count < enough &&
           pool->cold_count + sweep->dirty_count < pool->cold_limit &&
           sweep->dirty_count < pool->batch_limit;
         steps--) {
        struct frame *frame = &pool->frames[pool->hand];
        pool->hand = (pool->hand + 1) % pool->frames_used;
        if (frame->pins != 0 || frame->writing || frame->queued)
            continue;
        sweep->progressed = true;
        uint8_t heat = atomic_load_explicit(&frame->heat, memory_order_relaxed);
        if (heat > 0)
            atomic_store_explicit(&frame->heat, heat - 1, memory_order_relaxed);
        else if (frame->dirty)
            sweep->dirty[sweep->dirty_count++] = frame;
        else
            enqueue(pool, frame);
    }
}

static void enqueue_written(struct pool *pool, const struct sweep *sweep)
{
    for (size_t i = 0; i < sweep->dirty_count; i++)
        enqueue(pool, sweep->dirty[i]);
}

/* The queue is empty. Returns whether trying again at once is of use. Once a write has set
 * `*error`, it looks for clean frames only. */
static bool serve_self(struct pool *pool, int *error)
{
    struct sweep sweep;
    uint32_t hand = pool->hand;
    turn_clock(pool, min_u64(SELF_SERVED, pool->batch_limit), &sweep);
    if (sweep.dirty_count == 0 || *error || (pool->batch_busy && pool->cold_count > 0))
        return sweep.progressed;
    if (pool->batch_busy)
        pool->hand = hand;
    *error = pool_write_or_wait(pool, sweep.dirty, sweep.dirty_count);
    enqueue_written(pool, &sweep);
    return true;
}

int pool_take_frame(struct pool *pool, bool patient, struct frame **frame)
{
    int error = 0;
    /* After a failed write, enough sweeps to cool and find any clean frame. */
    uint64_t tries = (HEAT_INNER + 1) * (uint64_t)pool->frame_count;
    while (!(*frame = frame_at_hand(pool))) {
        if (error && tries == 0)
            return error;
        tries -= error ? min_u64(tries, min_u64(SELF_SERVED, pool->batch_limit)) : 0;
        if (serve_self(pool, &error) || error)
            continue;
        if (!patient)
            return 0;
        /* All frames are pinned or in flight. Unpinning signals nobody, hence the deadline. */
        clock_wait_until(&pool->written, &pool->mutex, clock_steady() + MILLISECOND);
    }
    return 0;
}

/* How many more frames should be at hand. It lets a batch's worth go first, for full batches. */
static size_t shortfall(const struct pool *pool)
{
    size_t at_hand = pool->frame_count - pool->frames_used + pool->free_count + pool->cold_count;
    return at_hand + pool->batch_limit <= pool->cold_limit ? pool->batch_limit : 0;
}

int pool_write_back(struct pool *pool)
{
    struct sweep sweep;
    pthread_mutex_lock(&pool->mutex);
    while (pool->batch_busy && shortfall(pool))
        pool_await_batch(pool);
    turn_clock(pool, shortfall(pool), &sweep);
    int error = sweep.dirty_count ? pool_write_batch(pool, sweep.dirty, sweep.dirty_count) : 0;
    enqueue_written(pool, &sweep);
    bool has_more = sweep.progressed && shortfall(pool);
    pthread_mutex_unlock(&pool->mutex);
    return error ? error : has_more;
}
