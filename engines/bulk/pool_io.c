/* The buffer pool's dealings with its file: reads, write-back, growth and checkpoints. */
#include <inttypes.h>

#include "base/checksum.h"
#include "engines/bulk/pool_state.h"

enum {
    GROWTH_MIN = 128, /* places */
    GROWTH_MAX = 8192,
};

static uint64_t page_checksum(const struct pool *pool, const uint8_t *page)
{
    return checksum(slice_of(page + 8, PAGE_BYTES - 8), pool->home.store_id);
}

/* Returns what is wrong with the page, or NULL. */
static const char *page_fault(const struct pool *pool, const uint8_t *page, page_id id,
                              uint32_t stamp)
{
    if (get_u64(page) != page_checksum(pool, page))
        return "has a wrong checksum";
    if (get_u32(page + 8) != id || get_u32(page + 12) != stamp)
        return "is not the one that was written here";
    return page_sound(page) ? NULL : "is malformed";
}

int pool_read_frame(struct pool *pool, struct frame *frame)
{
    page_id id = frame->page;
    uint64_t offset = place_offset(pool->map.entries[id].place);
    uint32_t stamp = pool->map.entries[id].stamp;
    uint8_t *page = frame_page(pool, frame);
    pool->reads++;
    pthread_mutex_unlock(&pool->mutex);

    int error = io_read(pool->file, page, PAGE_BYTES, offset);
    const char *fault = error ? NULL : page_fault(pool, page, id, stamp);
    if (fault)
        error =
            io_damaged(pool->home.io, pool->file->path, offset, "page %" PRIu32 " %s", id, fault);

    pthread_mutex_lock(&pool->mutex);
    pthread_cond_broadcast(&pool->io_done);
    return error;
}

int pool_reject(struct pool *pool, page_id id, const char *reason)
{
    pthread_mutex_lock(&pool->mutex);
    uint64_t offset = page_map_has(&pool->map, id) ? place_offset(pool->map.entries[id].place) : 0;
    pthread_mutex_unlock(&pool->mutex);
    return io_damaged(pool->home.io, pool->file->path, offset, "page %" PRIu32 " %s", id, reason);
}

int pool_write_frames(struct pool *pool, struct frame **frames, size_t count)
{
    struct io_request requests[IO_BATCH_MAX];
    for (size_t i = 0; i < count; i++) {
        const struct page_entry *entry = &pool->map.entries[frames[i]->page];
        uint8_t *page = frame_page(pool, frames[i]);
        put_u32(put_u32(page + 8, frames[i]->page), entry->stamp);
        requests[i] = (struct io_request){
            pool->file, IO_WRITE, page, PAGE_BYTES, place_offset(entry->place), 0};
        frames[i]->writing = true;
    }
    pthread_mutex_unlock(&pool->mutex);

    for (size_t i = 0; i < count; i++)
        put_u64(requests[i].data, page_checksum(pool, requests[i].data));
    int error = io_run(pool->home.io, requests, count);

    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; i < count; i++) {
        frames[i]->writing = false;
        frames[i]->dirty = requests[i].error != 0;
        pool->dirty_count -= !frames[i]->dirty;
        pool->writes += !frames[i]->dirty;
    }
    pthread_cond_broadcast(&pool->io_done);
    return error;
}

static int grow_file(struct pool *pool, uint64_t places)
{
    uint64_t total = pool->map.place_count + places;
    int error = io_resize(pool->file, total * PAGE_BYTES);
    return error ? error : page_map_grow(&pool->map, total);
}

int pool_provide_places(struct pool *pool, uint64_t count)
{
    if (pool->map.free_places >= count)
        return 0;
    uint64_t needed = count - pool->map.free_places, available = 0;
    int error = io_available(pool->home.io, &available);
    if (error || available / PAGE_BYTES < needed)
        return error ? error : -ENOSPC;
    uint64_t ahead = min_u64(GROWTH_MIN + pool->map.place_count / 16, GROWTH_MAX);
    ahead = min_u64(ahead, (available / PAGE_BYTES - needed) / 4);
    error = grow_file(pool, needed + ahead);
    return error == -ENOSPC && ahead ? grow_file(pool, needed) : error;
}

int pool_reserve(struct pool *pool, uint64_t places)
{
    pthread_mutex_lock(&pool->mutex);
    int error = pool_provide_places(pool, places);
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

uint64_t pool_size(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    uint64_t size = (uint64_t)pool->map.live_pages * PAGE_BYTES;
    pthread_mutex_unlock(&pool->mutex);
    return size;
}

uint64_t pool_free_places(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    uint64_t count = pool->map.free_places;
    pthread_mutex_unlock(&pool->mutex);
    return count;
}

int pool_checkpoint_begin(struct pool *pool)
{
    pthread_mutex_lock(&pool->mutex);
    int error = page_map_freeze(&pool->map);
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

/* Writes the frames that are dirty in a frozen place. The writer does not change such a frame: it
 * writes it out first. So these are the pages as they were when the checkpoint began. */
static int write_frozen(struct pool *pool)
{
    int error = 0;
    for (uint32_t next = 0; !error && next < pool->frames_used;) {
        struct frame *batch[IO_BATCH_MAX];
        size_t count = 0;
        for (; next < pool->frames_used && count < IO_BATCH_MAX; next++) {
            struct frame *frame = &pool->frames[next];
            if (!frame->dirty || !page_map_frozen(&pool->map, frame->page))
                continue;
            if (frame->writing)
                break;
            batch[count++] = frame;
        }
        if (count)
            error = pool_write_frames(pool, batch, count);
        else if (next < pool->frames_used)
            pthread_cond_wait(&pool->io_done, &pool->mutex);
    }
    return error;
}

int pool_checkpoint_write(struct pool *pool, struct checkpoint_writer *file)
{
    pthread_mutex_lock(&pool->mutex);
    int error = pool->failure ? pool->failure : write_frozen(pool);
    pthread_mutex_unlock(&pool->mutex);
    if (error)
        return error;
    /* A failed sync may have dropped evicted pages, and a second one would not say so. */
    error = io_sync(pool->file);
    if (error)
        pool->failure = error;
    return error ? error : page_map_save(&pool->map, file);
}

void pool_checkpoint_end(struct pool *pool, bool published)
{
    pthread_mutex_lock(&pool->mutex);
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
