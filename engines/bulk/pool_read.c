/* Reads pages into frames. The mutex is held only to claim the frames and to open them, so any
 * number of reads overlap, and only those who want the same page wait for one. */
#include <inttypes.h>

#include "engines/bulk/pool_state.h"

struct load {
    struct page_image images[POOL_FETCH_MAX];
    int errors[POOL_FETCH_MAX];
    size_t count;
};

size_t pool_fetch_limit(const struct pool *pool)
{
    return min_u64(pool->frame_count / 16, POOL_FETCH_MAX);
}

static pthread_cond_t *loaded(struct pool *pool, page_id id)
{
    return &pool->loaded[id % COUNT_OF(pool->loaded)];
}

static bool is_missing(const struct pool *pool, page_id id)
{
    return page_map_has(&pool->map, id) && !pool->map.entries[id].frame;
}

/* A pass that is long for this pool takes back the frames of the pages that it read a while ago, so
 * that it leaves the others alone. Returns a closed frame, or NULL. */
static struct frame *recycle(struct pool *pool, page_id successor)
{
    page_id oldest = pool->ring[pool->ring_next];
    pool->ring[pool->ring_next] = successor;
    if (++pool->ring_next == pool->ring_size)
        pool->ring_next = 0;
    uint32_t number = pool->map.entries[oldest].frame;
    if (!number || pool->first_free || pool->frames_used < pool->frame_count)
        return NULL;
    return pool_evict(pool, &pool->frames[number - 1]) ? &pool->frames[number - 1] : NULL;
}

/* Attaches a closed frame to each page that is still missing once it has one. Only the first is
 * worth waiting or failing for, and without it the others are not read. */
static int claim(struct pool *pool, const struct pool_fetch *fetch, struct load *load)
{
    load->count = 0;
    for (size_t i = 0; i < fetch->count && (i == 0 || load->count > 0); i++) {
        page_id id = fetch->ids[i];
        if (!is_missing(pool, id))
            continue;
        struct frame *frame = fetch->streak >= pool->ring_size ? recycle(pool, id) : NULL;
        int error = frame ? 0 : pool_take_frame(pool, i == 0, &frame);
        if (!frame)
            return i == 0 ? error : 0;
        if (is_missing(pool, id)) {
            frame_attach(pool, frame, id);
            load->images[load->count++] = image_of(pool, frame);
        } else {
            pool_give_frame(pool, frame);
        }
    }
    return 0;
}

/* Reads the pages from `*next` on, as far as one call takes them. */
static void receive(struct pool *pool, struct load *load, size_t *next)
{
    struct io_request requests[IO_BATCH_MAX];
    size_t count = 0, first = *next;
    for (size_t i = first; i < load->count; *next = ++i) {
        const struct page_image *image = &load->images[i];
        if (i > first && image->place == image[-1].place + 1 && image->frame == image[-1].frame + 1)
            requests[count - 1].size += PAGE_BYTES;
        else if (count == IO_BATCH_MAX)
            break;
        else
            requests[count++] = (struct io_request){pool->file,
                                                    IO_READ,
                                                    frame_page(pool, image->frame),
                                                    PAGE_BYTES,
                                                    place_offset(image->place),
                                                    0};
    }
    int error = io_run(pool->home.io, requests, count);
    for (size_t i = 0; i < count; i++) {
        for (size_t done = 0; done < requests[i].size; done += PAGE_BYTES)
            load->errors[first++] = requests[i].error ? error : 0;
    }
}

/* Returns what is wrong with the page, or NULL. */
static const char *page_fault(const struct pool *pool, const struct page_image *image)
{
    const uint8_t *page = frame_page(pool, image->frame);
    if (get_u64(page) != page_checksum(pool, page))
        return "has a wrong checksum";
    if (get_u32(page + 8) != image->id || get_u32(page + 12) != image->stamp)
        return "is not the one that was written here";
    return page_sound(page) ? NULL : "is malformed";
}

static void read_and_verify(struct pool *pool, struct load *load)
{
    for (size_t next = 0; next < load->count;)
        receive(pool, load, &next);
    const struct page_image *needed = &load->images[0];
    /* The bad sector may be another page's, in the same request. */
    if (load->errors[0] && load->count > 1)
        load->errors[0] = io_read(pool->file, frame_page(pool, needed->frame), PAGE_BYTES,
                                  place_offset(needed->place));
    for (size_t i = 0; i < load->count; i++) {
        const char *fault = load->errors[i] ? NULL : page_fault(pool, &load->images[i]);
        if (fault)
            load->errors[i] =
                i > 0 ? -EIO
                      : io_damaged(pool->home.io, pool->file->path, place_offset(needed->place),
                                   "page %" PRIu32 " %s", needed->id, fault);
    }
}

/* Leaves the first page pinned. */
static void open_frames(struct pool *pool, const struct load *load)
{
    for (size_t i = 0; i < load->count; i++) {
        struct frame *frame = load->images[i].frame;
        if (load->errors[i]) {
            frame_detach(pool, frame);
            pool_give_frame(pool, frame);
        } else {
            frame->full_heat = page_level(frame_page(pool, frame)) > 0 ? HEAT_INNER : HEAT_LEAF;
            frame->pins = i == 0;
        }
        pthread_cond_broadcast(loaded(pool, load->images[i].id));
    }
    pool->counts.reads += load->count;
    pool->counts.reads_ahead += load->count - 1;
}

static int load_pages(struct pool *pool, const struct pool_fetch *fetch, uint8_t **page)
{
    struct load load;
    int error = claim(pool, fetch, &load);
    if (error || load.count == 0)
        return error;
    pthread_mutex_unlock(&pool->mutex);
    read_and_verify(pool, &load);
    pthread_mutex_lock(&pool->mutex);
    open_frames(pool, &load);
    if (!load.errors[0])
        *page = frame_page(pool, load.images[0].frame);
    return load.errors[0];
}

int pool_fetch(struct pool *pool, const struct pool_fetch *fetch, uint8_t **page)
{
    page_id id = fetch->ids[0];
    int error = 0;
    *page = NULL;
    pthread_mutex_lock(&pool->mutex);
    while (!error && !*page && !(*page = pool_try_pin(pool, id))) {
        if (!page_map_has(&pool->map, id))
            error = -ENOENT;
        else if (pool->map.entries[id].frame)
            pthread_cond_wait(loaded(pool, id), &pool->mutex);
        else
            error = load_pages(pool, fetch, page);
    }
    pthread_mutex_unlock(&pool->mutex);
    return error;
}

int pool_pin(struct pool *pool, page_id id, uint8_t **page)
{
    return pool_fetch(pool, &(struct pool_fetch){.count = 1, .ids = {id}}, page);
}
