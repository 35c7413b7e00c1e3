/* The buffer pool's frames: pins, and the life of a page. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/clock.h"
#include "engines/bulk/pool_state.h"
#include "engines/file_header.h"

enum {
    FRAMES_MIN = 32,
    RING_MAX = 32 * POOL_FETCH_MAX,
};

static const char pages_path[] = "bulk/pages";

page_id pool_page_id(struct pool *pool, const uint8_t *page)
{
    return frame_of(pool, page)->page;
}

/* The map's count may be changing, but its capacity is not, and unused entries name no frame. */
static uint32_t frame_number(struct pool *pool, page_id id)
{
    return id < pool->map.entry_capacity ? pool->map.entries[id].frame : 0;
}

bool pool_holds(struct pool *pool, page_id id)
{
    return frame_number(pool, id) != 0;
}

uint8_t *pool_try_pin(struct pool *pool, page_id id)
{
    uint32_t number = frame_number(pool, id);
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
    atomic_store_explicit(&frame->heat, frame->full_heat, memory_order_relaxed);
    return frame_page(pool, frame);
}

void pool_unpin(struct pool *pool, uint8_t *page)
{
    frame_of(pool, page)->pins--;
}

int pool_reject(struct pool *pool, page_id id, const char *reason)
{
    pthread_mutex_lock(&pool->mutex);
    uint64_t offset = page_map_has(&pool->map, id) ? place_offset(pool->map.entries[id].place) : 0;
    pthread_mutex_unlock(&pool->mutex);
    return io_damaged(pool->home.io, pool->file->path, offset, "page %" PRIu32 " %s", id, reason);
}

/* Keeps the page as the checkpoint in progress wants it, in the closed frame `spare`. */
static void set_aside(struct pool *pool, struct frame *frame, struct frame *spare)
{
    memcpy(frame_page(pool, spare), frame_page(pool, frame), PAGE_BYTES);
    struct page_image *image = &pool->asides[pool->aside_count++];
    *image = image_of(pool, frame);
    image->frame = spare;
    frame_set_dirty(pool, frame, false);
    pool->counts.set_aside++;
}

/* Gets the frame to where it is neither being copied nor owed to a checkpoint, with a free place if
 * it needs one. Each step may release the mutex, so all is looked at again after it. */
static int settle(struct pool *pool, struct frame *frame)
{
    struct frame *spare = NULL;
    int error = 0;
    while (!error) {
        bool frozen = page_map_frozen(&pool->map, frame->page);
        if (frame->copying) {
            pthread_cond_wait(&pool->copied, &pool->mutex);
        } else if (frozen && pool->map.free_places == 0) {
            error = pool_provide_places(pool, 1);
        } else if (!frozen || !frame->dirty) {
            break;
        } else if (pool->aside_count == pool->aside_limit) {
            error = pool_write_or_wait(pool, NULL, 0);
        } else if (!spare) {
            error = pool_take_frame(pool, true, &spare);
        } else {
            set_aside(pool, frame, spare);
            return 0;
        }
    }
    if (spare)
        pool_give_frame(pool, spare);
    return error;
}

int pool_dirty(struct pool *pool, uint8_t *page)
{
    struct frame *frame = frame_of(pool, page);
    pthread_mutex_lock(&pool->mutex);
    pool->changes++;
    int error = settle(pool, frame);
    if (!error && !frame->dirty) {
        page_map_renew(&pool->map, frame->page);
        frame_set_dirty(pool, frame, true);
    }
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

bool pool_has_ids(struct pool *pool, size_t count)
{
    return page_map_has_ids(&pool->map, count); /* only the writer changes what this reads */
}

int pool_provide_ids(struct pool *pool, size_t count)
{
    pthread_mutex_lock(&pool->mutex);
    int error = page_map_provide_ids(&pool->map, count);
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

int pool_new(struct pool *pool, uint8_t **page)
{
    struct frame *frame = NULL;
    page_id id = 0;
    pthread_mutex_lock(&pool->mutex);
    int error = pool_take_frame(pool, true, &frame);
    if (!error)
        error = pool_provide_places(pool, 1);
    if (!error)
        error = page_map_add(&pool->map, &id);
    if (!error) {
        frame_attach(pool, frame, id);
        frame_set_dirty(pool, frame, true);
        frame->pins = 1;
        *page = frame_page(pool, frame);
    } else if (frame) {
        pool_give_frame(pool, frame);
    }
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

void pool_free(struct pool *pool, uint8_t *page)
{
    struct frame *frame = frame_of(pool, page);
    pthread_mutex_lock(&pool->mutex);
    INVARIANT(frame->dirty && !frame->copying);
    /* A reader that has just fetched the page holds it for an instant, outside the latch. */
    while (!frame_close(frame, 1))
        clock_wait_until(&pool->written, &pool->mutex, clock_steady() + 50 * MICROSECOND);
    page_id id = frame->page;
    frame_detach(pool, frame);
    page_map_remove(&pool->map, id);
    frame_set_dirty(pool, frame, false);
    frame->writing = false;
    pool_give_frame(pool, frame);
    pthread_mutex_unlock(&pool->mutex);
}

void pool_note(struct pool *pool, enum pool_event event)
{
    pool->events[event]++;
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
    visit(context, "pool.lookups", pool->events[POOL_LOOKUP]);
    visit(context, "pool.reads", pool->counts.reads);
    visit(context, "pool.reads_ahead", pool->counts.reads_ahead);
    visit(context, "pool.writes", pool->counts.writes);
    visit(context, "pool.write_requests", pool->counts.write_requests);
    visit(context, "pool.write_stalls", pool->counts.write_stalls);
    visit(context, "pool.set_aside", pool->counts.set_aside);
    visit(context, "pool.evictions", pool->counts.evictions);
    visit(context, "bulk.splits", pool->events[POOL_SPLIT]);
    visit(context, "bulk.merges", pool->events[POOL_MERGE]);
    visit(context, "bulk.file_bytes", pool->map.place_count * PAGE_BYTES);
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

static size_t mapped_bytes(const struct pool *pool)
{
    return ((size_t)pool->frame_count + pool->batch_limit) * PAGE_BYTES;
}

static int allocate(struct pool *pool)
{
    /* Frames take memory only once they are used. */
    void *memory =
        mmap(NULL, mapped_bytes(pool), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return -ENOMEM;
    /* Pages are touched at random, so large ones save most misses of the address cache. */
    madvise(memory, mapped_bytes(pool), MADV_HUGEPAGE);
    pool->memory = memory;
    pool->staging = pool->memory + (size_t)pool->frame_count * PAGE_BYTES;
    pool->frames = calloc(pool->frame_count, sizeof *pool->frames);
    pool->cold = calloc(pool->cold_limit, sizeof(struct frame *));
    pool->ring = calloc(pool->ring_size, sizeof *pool->ring);
    pool->asides = calloc(pool->aside_limit, sizeof *pool->asides);
    return pool->frames && pool->cold && pool->ring && pool->asides ? 0 : -ENOMEM;
}

static void init_locks(struct pool *pool)
{
    /* It is held for less time than it takes to fall asleep. */
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
    pthread_mutex_init(&pool->mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
    pthread_mutex_init(&pool->resizing, NULL);
    pthread_cond_init(&pool->copied, NULL);
    pthread_cond_init(&pool->written, NULL);
    for (size_t i = 0; i < COUNT_OF(pool->loaded); i++)
        pthread_cond_init(&pool->loaded[i], NULL);
}

int pool_open(struct engine_home home, uint64_t bytes, struct checkpoint_reader *checkpoint,
              struct pool **out)
{
    struct pool *pool = calloc(1, sizeof *pool);
    if (!pool)
        return -ENOMEM;
    pool->home = home;
    pool->frame_count = (uint32_t)min_u64(max_u64(bytes / PAGE_BYTES, FRAMES_MIN), INT32_MAX);
    pool->batch_limit = (uint32_t)min_u64(pool->frame_count / 4, POOL_BATCH_MAX);
    pool->cold_limit = pool->frame_count / 16 + pool->batch_limit;
    pool->ring_size = (uint32_t)min_u64(pool->frame_count / 8, RING_MAX);
    pool->aside_limit = pool->frame_count / 4;
    init_locks(pool);
    int error = allocate(pool);
    if (!error)
        error = open_file(pool, checkpoint);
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
        munmap(pool->memory, mapped_bytes(pool));
    io_close(pool->file);
    page_map_destroy(&pool->map);
    free(pool->frames);
    free(pool->cold);
    free(pool->ring);
    free(pool->asides);
    free(pool);
}
