/* The buffer pool's frames: pins, the clock that evicts, and the life of a page. */
#include <stdlib.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "engines/bulk/pool_state.h"
#include "engines/file_header.h"

enum {
    FRAMES_MIN = 32,
    WRITE_BACK_BATCH = 32,
};

static const char pages_path[] = "bulk/pages";

static struct frame *frame_of(const struct pool *pool, const uint8_t *page)
{
    return &pool->frames[(page - pool->memory) / PAGE_BYTES];
}

page_id pool_page_id(struct pool *pool, const uint8_t *page)
{
    return frame_of(pool, page)->page;
}

uint8_t *pool_try_pin(struct pool *pool, page_id id)
{
    uint32_t number = id < pool->map.entry_count ? pool->map.entries[id].frame : 0;
    if (!number)
        return NULL;
    struct frame *frame = &pool->frames[number - 1];
    int32_t pins = frame->pins;
    do {
        if (pins == FRAME_CLOSED)
            return NULL;
    } while (!atomic_compare_exchange_weak(&frame->pins, &pins, pins + 1));
    /* The frame may have gone to another page between the look-up and the pin. */
    if (frame->page != id) {
        frame->pins--;
        return NULL;
    }
    atomic_store_explicit(&frame->referenced, true, memory_order_relaxed);
    return frame_page(pool, frame);
}

void pool_unpin(struct pool *pool, uint8_t *page)
{
    frame_of(pool, page)->pins--;
}

static bool try_close(struct frame *frame, int32_t pins)
{
    return atomic_compare_exchange_strong(&frame->pins, &pins, FRAME_CLOSED);
}

static void detach(struct pool *pool, struct frame *frame)
{
    pool->map.entries[frame->page].frame = 0;
    frame->page = 0;
}

static void attach(struct pool *pool, struct frame *frame, page_id id)
{
    frame->page = id;
    frame->referenced = true;
    pool->map.entries[id].frame = (uint32_t)(frame - pool->frames) + 1;
}

static void push_free(struct pool *pool, struct frame *frame)
{
    frame->next_free = pool->first_free;
    pool->first_free = (uint32_t)(frame - pool->frames) + 1;
}

static bool is_idle(const struct frame *frame)
{
    return frame->pins == 0 && !frame->writing;
}

/* Cleans the frame at the hand, along with those that the hand would stop at soon after. */
static int write_back(struct pool *pool)
{
    struct frame *batch[WRITE_BACK_BATCH];
    size_t count = 0;
    uint32_t reach = (uint32_t)min_u64(4 * WRITE_BACK_BATCH, pool->frame_count);
    for (uint32_t step = 0; step < reach && count < WRITE_BACK_BATCH; step++) {
        struct frame *frame = &pool->frames[(pool->hand + step) % pool->frame_count];
        if (frame->dirty && is_idle(frame) && !frame->referenced)
            batch[count++] = frame;
    }
    return pool_write_frames(pool, batch, count);
}

int pool_write_back(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    int error = pool->frames_used == pool->frame_count ? write_back(pool) : 0;
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

/* Turns the clock up to twice. Returns a closed frame, or NULL. Once a write has set `*error`, it
 * looks for clean frames only. */
static struct frame *evict(struct pool *pool, int *error)
{
    for (uint64_t step = 0; step < 2 * (uint64_t)pool->frame_count; step++) {
        struct frame *frame = &pool->frames[pool->hand];
        bool candidate = is_idle(frame) && !atomic_exchange(&frame->referenced, false);
        if (candidate && frame->dirty && !*error) {
            *error = write_back(pool);
            continue;
        }
        pool->hand = (pool->hand + 1) % pool->frame_count;
        if (candidate && !frame->dirty && try_close(frame, 0)) {
            detach(pool, frame);
            pool->evictions++;
            return frame;
        }
    }
    return NULL;
}

/* Gives a closed frame. May release the mutex meanwhile. */
static int take_frame(struct pool *pool, struct frame **frame)
{
    int error = 0;
    for (;;) {
        if (pool->first_free) {
            *frame = &pool->frames[pool->first_free - 1];
            pool->first_free = (*frame)->next_free;
            return 0;
        }
        if (pool->frames_used < pool->frame_count) {
            *frame = &pool->frames[pool->frames_used++];
            (*frame)->pins = FRAME_CLOSED;
            return 0;
        }
        *frame = evict(pool, &error);
        if (*frame || error)
            return *frame ? 0 : error;
        /* All frames are pinned or in flight. Unpinning signals nobody, hence the deadline. */
        clock_wait_until(&pool->io_done, &pool->mutex, clock_steady() + MILLISECOND);
    }
}

static int load_page(struct pool *pool, struct frame *frame, page_id id, uint8_t **page)
{
    attach(pool, frame, id);
    int error = pool_read_frame(pool, frame);
    if (error) {
        detach(pool, frame);
        push_free(pool, frame);
        return error;
    }
    frame->pins = 1;
    *page = frame_page(pool, frame);
    return 0;
}

int pool_pin(struct pool *pool, page_id id, uint8_t **page)
{
    struct frame *spare = NULL;
    int error = 0;
    *page = NULL;
    pthread_mutex_lock(&pool->mutex);
    while (!error && !(*page = pool_try_pin(pool, id))) {
        if (!page_map_has(&pool->map, id)) {
            error = -ENOENT;
        } else if (pool->map.entries[id].frame) {
            pthread_cond_wait(&pool->io_done, &pool->mutex);
        } else if (!spare) {
            error = take_frame(pool, &spare);
        } else {
            error = load_page(pool, spare, id, page);
            spare = NULL;
            break;
        }
    }
    if (spare)
        push_free(pool, spare);
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

/* Waits for a write of the frame, and pays what it owes to the checkpoint in progress. */
static int settle(struct pool *pool, struct frame *frame)
{
    while (frame->writing)
        pthread_cond_wait(&pool->io_done, &pool->mutex);
    if (frame->dirty && page_map_frozen(&pool->map, frame->page))
        return pool_write_frames(pool, &frame, 1);
    return 0;
}

int pool_dirty(struct pool *pool, uint8_t *page)
{
    struct frame *frame = frame_of(pool, page);
    pthread_mutex_lock(&pool->mutex);
    int error = settle(pool, frame);
    if (!error && !frame->dirty)
        error = pool_provide_places(pool, 1);
    if (!error && !frame->dirty) {
        page_map_renew(&pool->map, frame->page);
        frame->dirty = true;
        pool->dirty_count++;
    }
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

int pool_new(struct pool *pool, uint8_t **page)
{
    struct frame *frame = NULL;
    page_id id = 0;
    pthread_mutex_lock(&pool->mutex);
    int error = take_frame(pool, &frame);
    if (!error)
        error = pool_provide_places(pool, 1);
    if (!error)
        error = page_map_add(&pool->map, &id);
    if (!error) {
        attach(pool, frame, id);
        frame->dirty = true;
        frame->pins = 1;
        pool->dirty_count++;
        *page = frame_page(pool, frame);
    } else if (frame) {
        push_free(pool, frame);
    }
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

void pool_free(struct pool *pool, uint8_t *page)
{
    struct frame *frame = frame_of(pool, page);
    pthread_mutex_lock(&pool->mutex);
    INVARIANT(frame->dirty && !frame->writing);
    /* A reader that has just fetched the page holds it for an instant, outside the latch. */
    while (!try_close(frame, 1))
        clock_wait_until(&pool->io_done, &pool->mutex, clock_steady() + 50 * MICROSECOND);
    page_id id = frame->page;
    detach(pool, frame);
    page_map_remove(&pool->map, id);
    frame->dirty = false;
    pool->dirty_count--;
    push_free(pool, frame);
    pthread_mutex_unlock(&pool->mutex);
}

int pool_failure(struct pool *pool)
{
    return pool->failure;
}

void pool_count(struct pool *pool, counter_visitor *visit, void *context)
{
    pthread_mutex_lock(&pool->mutex);
    visit(context, "pool.bytes", (uint64_t)pool->frame_count * PAGE_BYTES);
    visit(context, "pool.dirty", pool->dirty_count);
    visit(context, "pool.reads", pool->reads);
    visit(context, "pool.writes", pool->writes);
    visit(context, "pool.evictions", pool->evictions);
    visit(context, "bulk.bytes", pool->map.live_pages * PAGE_BYTES);
    pthread_mutex_unlock(&pool->mutex);
}

static int open_file(struct pool *pool, struct checkpoint_reader *checkpoint)
{
    int flags = IO_DIRECT | (checkpoint ? 0 : IO_CREATE | IO_TRUNCATE);
    uint64_t size = 0;
    int error = file_open_required(pool->home.io, pages_path, flags, &pool->file);
    if (!error)
        error = io_size(pool->file, &size);
    return error ? error : page_map_load(&pool->map, checkpoint, size / PAGE_BYTES);
}

int pool_open(struct engine_home home, uint64_t bytes, struct checkpoint_reader *checkpoint,
              struct pool **out)
{
    struct pool *pool = calloc(1, sizeof *pool);
    if (!pool)
        return -ENOMEM;
    pool->home = home;
    pool->frame_count = (uint32_t)min_u64(max_u64(bytes / PAGE_BYTES, FRAMES_MIN), INT32_MAX);
    pthread_mutex_init(&pool->mutex, NULL);
    pthread_cond_init(&pool->io_done, NULL);
    /* Frames take memory only once they are used. */
    void *memory = mmap(NULL, (size_t)pool->frame_count * PAGE_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pool->memory = memory == MAP_FAILED ? NULL : memory;
    /* Pages are touched at random, so large ones save most misses of the address cache. */
    if (pool->memory)
        madvise(memory, (size_t)pool->frame_count * PAGE_BYTES, MADV_HUGEPAGE);
    pool->frames = calloc(pool->frame_count, sizeof *pool->frames);
    int error = pool->memory && pool->frames ? open_file(pool, checkpoint) : -ENOMEM;
    if (error)
        pool_close(pool);
    else
        *out = pool;
    return error;
}

void pool_close(struct pool *pool)
{
    if (!pool)
        return;
    if (pool->memory)
        munmap(pool->memory, (size_t)pool->frame_count * PAGE_BYTES);
    io_close(pool->file);
    page_map_destroy(&pool->map);
    free(pool->frames);
    free(pool);
}
