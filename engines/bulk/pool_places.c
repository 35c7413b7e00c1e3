/* The size of `bulk/pages`: growth, promises of free places, and giving its end back to the disk.
 */
#include "engines/bulk/pool_state.h"

enum {
    GROWTH_MIN = 128, /* places */
    GROWTH_MAX = 8192,
    /* Beyond the last promise, so many places are not to spare: deleting may come to need them. */
    UNSPARED_FREE = 256,
    UNSPARED_DISK = 8192, /* on a disk with less room, the file grows only if it must */
    MOVES_MAX = 8192,     /* pages, in one call */
};

/* Needs the mutex, and releases it meanwhile. */
static void begin_resizing(struct pool *pool)
{
    pthread_mutex_unlock(&pool->mutex);
    pthread_mutex_lock(&pool->resizing);
    pthread_mutex_lock(&pool->mutex);
}

/* Lengthens a file of `*count` places by `needed` and some more. */
static int grow_file(struct pool *pool, uint64_t *count, uint64_t needed)
{
    uint64_t available = 0;
    int error = io_available(pool->home.io, &available);
    if (error || available / PAGE_BYTES < needed)
        return error ? error : -ENOSPC;
    uint64_t ahead = min_u64(GROWTH_MIN + *count / 16, GROWTH_MAX);
    ahead = min_u64(ahead, (available / PAGE_BYTES - needed) / 4);
    *count += needed + ahead;
    error = io_resize(pool->file, *count * PAGE_BYTES);
    if (error != -ENOSPC || !ahead)
        return error;
    *count -= ahead;
    return io_resize(pool->file, *count * PAGE_BYTES);
}

int pool_provide_places(struct pool *pool, uint64_t count)
{
    int error = 0;
    if (pool->map.free_places >= count)
        return 0;
    begin_resizing(pool);
    while (!error && pool->map.free_places < count) {
        uint64_t total = pool->map.place_count, needed = count - pool->map.free_places;
        pthread_mutex_unlock(&pool->mutex);
        error = grow_file(pool, &total, needed);
        pthread_mutex_lock(&pool->mutex);
        if (!error)
            error = page_map_grow(&pool->map, total);
    }
    pthread_mutex_unlock(&pool->resizing);
    return error;
}

int pool_reserve(struct pool *pool, uint64_t places)
{
    pthread_mutex_lock(&pool->mutex);
    int error = pool_provide_places(pool, places);
    if (!error)
        pool->promised = places;
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

bool pool_can_spare(struct pool *pool, uint8_t *const *pages, size_t count)
{
    uint64_t needed = 0, available = 0;
    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; i < count; i++)
        needed += page_map_frozen(&pool->map, pool_page_id(pool, pages[i]));
    /* A promise of more than is free has been drawn on. */
    pool->promised = min_u64(pool->promised, pool->map.free_places);
    uint64_t wanted = pool->promised + UNSPARED_FREE + needed;
    bool has_them = needed == 0 || pool->map.free_places >= wanted;
    pthread_mutex_unlock(&pool->mutex);
    if (has_them)
        return true;
    if (io_available(pool->home.io, &available) || available / PAGE_BYTES < UNSPARED_DISK)
        return false;
    pthread_mutex_lock(&pool->mutex);
    int error = pool_provide_places(pool, wanted);
    pthread_mutex_unlock(&pool->mutex);
    return !error;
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

static int cut_tail(struct pool *pool, uint64_t kept)
{
    pthread_mutex_lock(&pool->mutex);
    begin_resizing(pool);
    /* A page that was freed on its way to the disk would lengthen the file again. */
    pool_await_batch(pool);
    size_t count = page_map_places_needed(&pool->map, kept);
    bool shrinks = count < pool->map.place_count;
    /* The map goes first: it must never have a place that the file lacks. */
    page_map_shrink(&pool->map, count);
    pthread_mutex_unlock(&pool->mutex);
    int error = shrinks ? io_resize(pool->file, (uint64_t)count * PAGE_BYTES) : 0;
    pthread_mutex_unlock(&pool->resizing);
    return error;
}

/* Whether changing the page would take it from beyond `end` to a place before that. */
static bool would_move(struct pool *pool, page_id id, uint64_t end, uint64_t kept)
{
    struct page_map *map = &pool->map;
    pthread_mutex_lock(&pool->mutex);
    bool moves = map->entries[id].place > end && page_map_frozen(map, id) &&
                 map->free_places > kept && page_map_lowest_free(map) <= end;
    pthread_mutex_unlock(&pool->mutex);
    return moves;
}

static int move_pages_down(struct pool *pool, uint64_t kept)
{
    uint64_t end = max_u64(pool->map.live_pages + kept,
                           pool->map.place_count - min_u64(pool->map.place_count, MOVES_MAX));
    int error = 0;
    for (page_id id = 1; !error && id < pool->map.entry_count; id++) {
        uint8_t *page = NULL;
        if (would_move(pool, id, end, kept / 2))
            error = pool_pin(pool, id, &page);
        if (page) {
            error = pool_dirty(pool, page);
            pool_unpin(pool, page);
        }
    }
    return error;
}

int pool_trim(struct pool *pool, uint64_t kept)
{
    int error = cut_tail(pool, kept);
    if (!error)
        error = move_pages_down(pool, kept);
    pthread_mutex_lock(&pool->mutex);
    bool holds_old_pages = pool->map.live_pages + pool->map.free_places < pool->map.place_count;
    pthread_mutex_unlock(&pool->mutex);
    return error ? error : holds_old_pages;
}
