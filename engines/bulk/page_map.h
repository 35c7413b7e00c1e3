/* Where each page lies in the file, and which places there are free.
 *
 * A place that a checkpoint refers to is never written again until a later checkpoint is durable.
 * A page that changes moves to a free place instead. So a torn or premature write of a page harms
 * nothing that recovery reads.
 *
 * In a checkpoint the map is a frame with the u32 number of pages, then frames with a u32 place and
 * a u32 stamp per page id. Places count from 1, and 0 is an unused id.
 *
 * Not thread-safe: the pool's mutex guards it. */
#pragma once

#include <stdatomic.h>

#include "engines/bulk/page.h"
#include "engines/checkpoint_file.h"

struct page_entry {
    uint32_t place;
    uint32_t stamp; /* differs for each state of a page that is written, to expose a lost write */
    _Atomic uint32_t frame; /* the pool's own: the frame that holds the page, plus 1; or 0 */
};

/* Who refers to a place. */
enum {
    HELD_LIVE = 1,
    HELD_DURABLE = 2, /* the last checkpoint */
    HELD_PENDING = 4, /* the checkpoint in progress */
};

struct page_map {
    struct page_entry *entries;
    size_t entry_count;
    size_t entry_capacity;
    page_id first_free_id; /* the `stamp` of an unused id names the next; 0 ends the list */
    size_t live_pages;
    uint32_t last_stamp;

    uint8_t *holders; /* by place */
    size_t place_count;
    size_t place_capacity;
    size_t free_places;
    size_t lowest_free;

    /* The entries of the checkpoint in progress. They are encoded a stretch at a time, at the
     * latest before one of them changes, so that freezing holds nobody up. */
    uint8_t *pending; /* NULL between checkpoints */
    size_t pending_count;
    bool *encoded; /* by stretch */
};

/* Reads the rest of a checkpoint, given how many places the file has. NULL gives an empty map. */
MUST_CHECK int page_map_load(struct page_map *map, struct checkpoint_reader *checkpoint,
                             size_t place_count);
void page_map_destroy(struct page_map *map);

static inline bool page_map_has(const struct page_map *map, page_id id)
{
    return id < map->entry_count && map->entries[id].place;
}

/* Notes that the file now has `place_count` places. */
MUST_CHECK int page_map_grow(struct page_map *map, size_t place_count);
/* How many places are left if all free ones at the end go, as long as `kept` stay free. */
size_t page_map_places_needed(const struct page_map *map, size_t kept);
/* The places beyond `place_count` must be free. */
void page_map_shrink(struct page_map *map, size_t place_count);
/* The place that the next page will get, of which one must be free. */
uint32_t page_map_lowest_free(struct page_map *map);

/* Whether so many pages can be added without moving `entries`; and the way to get there. */
bool page_map_has_ids(const struct page_map *map, size_t count);
MUST_CHECK int page_map_provide_ids(struct page_map *map, size_t count);
/* Gives out an id with a place, of which one must be free. May move `entries`. */
MUST_CHECK int page_map_add(struct page_map *map, page_id *id);
void page_map_remove(struct page_map *map, page_id id);

/* Whether the page's place is one that a checkpoint refers to. */
bool page_map_frozen(const struct page_map *map, page_id id);
/* For a clean page that is about to change: gives it a new stamp and, if it is frozen, a new place,
 * of which one must be free. */
void page_map_renew(struct page_map *map, page_id id);

/* Freezes every page's place for a new checkpoint. */
MUST_CHECK int page_map_freeze(struct page_map *map);
/* Encodes the frozen entries around `id`, and returns the id to go on with; 0 at the end. */
size_t page_map_encode(struct page_map *map, size_t id);
/* Writes the frozen map, all of which must be encoded. Needs no lock. */
MUST_CHECK int page_map_save(const struct page_map *map, struct checkpoint_writer *file);
/* Frees the places of the last checkpoint if the new one is `published`, else those of the new. */
void page_map_thaw(struct page_map *map, bool published);
