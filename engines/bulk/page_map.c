#include "engines/bulk/page_map.h"

#include <inttypes.h>

#include "base/array.h"

enum {
    ENTRY_BYTES = 8,
    STRETCH = 512, /* entries */
    /* A checkpoint passes over the holders a word at a time. Those beyond the file are zero. */
    WORD_PLACES = 8,
};

#define EACH_PLACE UINT64_C(0x0101010101010101)

/* Has a 1 in each byte whose place has this holder. */
static uint64_t held_by(uint64_t word, uint8_t holder)
{
    return word >> __builtin_ctz(holder) & EACH_PLACE;
}

int page_map_grow(struct page_map *map, size_t place_count)
{
    if (place_count >= UINT32_MAX)
        return -ENOSPC;
    int error = ARRAY_RESERVE(map->holders, map->place_capacity, place_count + WORD_PLACES);
    if (error)
        return error;
    map->free_places += place_count - map->place_count;
    map->place_count = place_count;
    return 0;
}

size_t page_map_places_needed(const struct page_map *map, size_t kept)
{
    size_t count = map->place_count;
    for (size_t free_places = map->free_places; free_places > kept && !map->holders[count];
         free_places--)
        count--;
    return count;
}

void page_map_shrink(struct page_map *map, size_t place_count)
{
    map->free_places -= map->place_count - place_count;
    map->place_count = place_count;
}

uint32_t page_map_lowest_free(struct page_map *map)
{
    INVARIANT(map->free_places > 0);
    uint8_t *holder =
        memchr(map->holders + map->lowest_free, 0, map->place_count + 1 - map->lowest_free);
    INVARIANT(holder);
    map->lowest_free = holder - map->holders;
    return (uint32_t)map->lowest_free;
}

/* The lowest free place keeps the file short, and gives neighbours to pages written together. */
static uint32_t take_place(struct page_map *map)
{
    uint32_t place = page_map_lowest_free(map);
    map->holders[place] = HELD_LIVE;
    map->free_places--;
    return place;
}

static void release_place(struct page_map *map, size_t place)
{
    map->holders[place] &= ~HELD_LIVE;
    if (!map->holders[place]) {
        map->free_places++;
        map->lowest_free = min_u64(map->lowest_free, place);
    }
}

static void release_id(struct page_map *map, page_id id)
{
    map->entries[id].place = 0;
    map->entries[id].stamp = map->first_free_id;
    map->first_free_id = id;
}

size_t page_map_encode(struct page_map *map, size_t id)
{
    if (id >= map->pending_count)
        return 0;
    size_t first = id - id % STRETCH, end = min_u64(first + STRETCH, map->pending_count);
    for (size_t at = first; !map->encoded[id / STRETCH] && at < end; at++) {
        const struct page_entry *entry = &map->entries[at];
        put_u32(put_u32(map->pending + at * ENTRY_BYTES, entry->place),
                entry->place ? entry->stamp : 0);
    }
    map->encoded[id / STRETCH] = true;
    return end < map->pending_count ? end : 0;
}

bool page_map_has_ids(const struct page_map *map, size_t count)
{
    return 1 + map->live_pages + count <= map->entry_capacity;
}

int page_map_provide_ids(struct page_map *map, size_t count)
{
    return ARRAY_RESERVE(map->entries, map->entry_capacity, 1 + map->live_pages + count);
}

int page_map_add(struct page_map *map, page_id *id)
{
    int error = page_map_provide_ids(map, 1);
    if (error)
        return error;
    *id = map->first_free_id ? map->first_free_id : (page_id)map->entry_count++;
    page_map_encode(map, *id);
    if (map->first_free_id)
        map->first_free_id = map->entries[*id].stamp;
    map->entries[*id].place = take_place(map);
    map->entries[*id].stamp = ++map->last_stamp;
    map->live_pages++;
    return 0;
}

void page_map_remove(struct page_map *map, page_id id)
{
    page_map_encode(map, id);
    release_place(map, map->entries[id].place);
    release_id(map, id);
    map->live_pages--;
}

bool page_map_frozen(const struct page_map *map, page_id id)
{
    return map->holders[map->entries[id].place] != HELD_LIVE;
}

void page_map_renew(struct page_map *map, page_id id)
{
    struct page_entry *entry = &map->entries[id];
    page_map_encode(map, id);
    if (page_map_frozen(map, id)) {
        release_place(map, entry->place);
        entry->place = take_place(map);
    }
    entry->stamp = ++map->last_stamp;
}

static void drop_pending(struct page_map *map)
{
    free(map->pending);
    free(map->encoded);
    map->pending = NULL;
    map->encoded = NULL;
    map->pending_count = 0;
}

int page_map_freeze(struct page_map *map)
{
    map->pending = malloc(map->entry_count * ENTRY_BYTES);
    map->encoded = calloc(divide_up(map->entry_count, STRETCH), sizeof *map->encoded);
    if (!map->pending || !map->encoded) {
        drop_pending(map);
        return -ENOMEM;
    }
    map->pending_count = map->entry_count;
    for (size_t place = 0; place <= map->place_count; place += WORD_PLACES) {
        uint64_t word = get_u64(map->holders + place);
        put_u64(map->holders + place, word | held_by(word, HELD_LIVE) * HELD_PENDING);
    }
    return 0;
}

int page_map_save(const struct page_map *map, struct checkpoint_writer *file)
{
    uint8_t count[4];
    put_u32(count, (uint32_t)map->pending_count);
    int error = checkpoint_writer_add(file, slice_of(count, sizeof count));
    struct slice rest = slice_of(map->pending, map->pending_count * ENTRY_BYTES);
    while (!error && rest.size) {
        size_t size = min_u64(rest.size, CHECKPOINT_FRAME_MAX);
        error = checkpoint_writer_add(file, slice_of(rest.data, size));
        rest = slice_skip(rest, size);
    }
    return error;
}

void page_map_thaw(struct page_map *map, bool published)
{
    size_t held = 0;
    for (size_t place = 0; place <= map->place_count; place += WORD_PLACES) {
        uint64_t word = get_u64(map->holders + place), live = held_by(word, HELD_LIVE);
        uint64_t durable = held_by(word, published ? HELD_PENDING : HELD_DURABLE);
        put_u64(map->holders + place, live * HELD_LIVE | durable * HELD_DURABLE);
        held += (live | durable) * EACH_PLACE >> 56; /* the sum of the bytes */
    }
    map->free_places = map->place_count - held;
    map->lowest_free = 1;
    drop_pending(map);
}

static int load_entry(struct page_map *map, struct checkpoint_reader *checkpoint,
                      const uint8_t *bytes)
{
    int error = ARRAY_RESERVE(map->entries, map->entry_capacity, map->entry_count + 1);
    if (error)
        return error;
    page_id id = (page_id)map->entry_count++;
    uint32_t place = get_u32(bytes), stamp = get_u32(bytes + 4);
    if (place == 0) {
        release_id(map, id);
        return 0;
    }
    if (place > map->place_count)
        return io_damaged(checkpoint->file->io, "bulk/pages", map->place_count * PAGE_BYTES,
                          "the file ends before page %" PRIu32, id);
    if (id == 0 || map->holders[place])
        return checkpoint_reader_reject(checkpoint);
    map->entries[id].place = place;
    map->entries[id].stamp = stamp;
    map->holders[place] = HELD_LIVE | HELD_DURABLE;
    map->last_stamp = (uint32_t)max_u64(map->last_stamp, stamp);
    map->free_places--;
    map->live_pages++;
    return 0;
}

static int load_entries(struct page_map *map, struct checkpoint_reader *checkpoint, uint32_t count)
{
    struct slice frame;
    do {
        int error = checkpoint_reader_next(checkpoint, &frame);
        if (!error && frame.size % ENTRY_BYTES)
            error = checkpoint_reader_reject(checkpoint);
        for (size_t offset = 0; !error && offset < frame.size; offset += ENTRY_BYTES)
            error = load_entry(map, checkpoint, frame.data + offset);
        if (error)
            return error;
    } while (frame.size);
    return count > 0 && map->entry_count == count ? 0 : checkpoint_reader_reject(checkpoint);
}

int page_map_load(struct page_map *map, struct checkpoint_reader *checkpoint, size_t place_count)
{
    *map = (struct page_map){.lowest_free = 1};
    int error = page_map_grow(map, place_count);
    if (error)
        return error;
    if (!checkpoint) {
        map->entry_count = 1; /* id 0 is no page */
        return ARRAY_RESERVE(map->entries, map->entry_capacity, 1);
    }
    struct slice frame;
    error = checkpoint_reader_next(checkpoint, &frame);
    if (error)
        return error;
    if (frame.size != 4)
        return checkpoint_reader_reject(checkpoint);
    return load_entries(map, checkpoint, get_u32(frame.data));
}

void page_map_destroy(struct page_map *map)
{
    free(map->entries);
    free(map->holders);
    drop_pending(map);
}
