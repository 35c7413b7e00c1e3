/* Gives the end of `bulk/pages` back to the disk. */
#include "engines/bulk/pool_state.h"

enum {
    MOVES_MAX = 8192, /* pages, in one call */
};

static int cut_tail(struct pool *pool, uint64_t kept)
{
    size_t count = page_map_places_needed(&pool->map, kept);
    if (count == pool->map.place_count)
        return 0;
    /* The map goes first: it must never have a place that the file lacks. */
    page_map_shrink(&pool->map, count);
    return io_resize(pool->file, (uint64_t)count * PAGE_BYTES);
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
    pthread_mutex_lock(&pool->mutex);
    int error = cut_tail(pool, kept);
    pthread_mutex_unlock(&pool->mutex);
    if (!error)
        error = move_pages_down(pool, kept);
    pthread_mutex_lock(&pool->mutex);
    bool holds_old_pages = pool->map.live_pages + pool->map.free_places < pool->map.place_count;
    pthread_mutex_unlock(&pool->mutex);
    return error ? error : holds_old_pages;
}
