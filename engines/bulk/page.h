/* A page of the file `bulk/pages`, which is nothing but an array of them. Its format version is
 * that of `bulk/checkpoint`.
 *
 *    0  u64 checksum of the rest, seeded with the store id
 *    8  u32 page id        12  u32 stamp, as in the page map
 *   16  u8 level, 0 for a leaf; a zero byte
 *   18  u16 cell count     20  u16 offset of the lowest cell     22  u16 bytes of dead cells
 *   24  u16 prefix size    26  u16 index after the cell added last, or 0; a hint for splits
 *   28  four zero bytes
 *   32  a u16 offset per cell, in key order; then free space; then the cells; then the prefix
 *
 * A cell is a u16 suffix size, a u16 value size, the suffix and the value. Its key is the page's
 * prefix and then that suffix. An inner page has no prefix, since its keys are cut short already.
 * There the value is the u32 id of a child, which holds the keys from the cell's key on, and the
 * first cell's key counts as lower than all.
 *
 * The pool owns the first 16 bytes, and this module the rest. */
#pragma once

#include "base/bytes.h"
#include "engines/changes.h"

typedef uint32_t page_id;

enum {
    PAGE_BYTES = 8192,
    PAGE_POOL_HEADER = 16,
    PAGE_HEADER = 32,
    PAGE_CAPACITY = PAGE_BYTES - PAGE_HEADER,
    PAGE_CELL_OVERHEAD = 6,
    PAGE_KEY_MAX = ENGINE_KEY_MAX + 8, /* with a time in front */
    /* A key and its value. With two to a page, one split always makes room. */
    PAGE_ITEM_MAX = PAGE_CAPACITY / 2 - PAGE_CELL_OVERHEAD,
};

static inline int page_level(const uint8_t *page)
{
    return page[16];
}

static inline int page_count(const uint8_t *page)
{
    return get_u16(page + 18);
}

static inline const uint8_t *page_cell(const uint8_t *page, int index)
{
    return page + get_u16(page + PAGE_HEADER + 2 * index);
}

static inline struct slice page_prefix(const uint8_t *page)
{
    size_t size = get_u16(page + 24);
    return slice_of(page + PAGE_BYTES - size, size);
}

/* In an inner page this is the whole key. */
static inline struct slice page_suffix(const uint8_t *page, int index)
{
    const uint8_t *cell = page_cell(page, index);
    return slice_of(cell + 4, get_u16(cell));
}

/* Puts the key together in `bytes`. */
static inline struct slice page_key(const uint8_t *page, int index, uint8_t bytes[PAGE_KEY_MAX])
{
    uint8_t *end = slice_copy(slice_copy(bytes, page_prefix(page)), page_suffix(page, index));
    return slice_of(bytes, end - bytes);
}

static inline struct slice page_value(const uint8_t *page, int index)
{
    const uint8_t *cell = page_cell(page, index);
    return slice_of(cell + 4 + get_u16(cell), get_u16(cell + 2));
}

static inline page_id page_child(const uint8_t *page, int index)
{
    return get_u32(page_value(page, index).data);
}

void page_init(uint8_t *page, int level);
/* Whether the cells of a page from the disk lie within it, and in order. */
bool page_sound(const uint8_t *page);

/* The first cell whose key is not below `key`; the count if there is none. */
int page_lower_bound(const uint8_t *page, struct slice key);
/* The cell of an inner page that leads to `key`, or else to the keys just below it. */
int page_route(const uint8_t *page, struct slice key, bool just_below);
/* The lower bound in a leaf, the route in an inner page. Quick if that is `guess` or the next. */
int page_seek(const uint8_t *page, struct slice key, int guess);
/* Whether the cell, which may be one past the last, has this key. */
bool page_has_key(const uint8_t *page, int index, struct slice key);

/* The bytes that the cells and the prefix take. */
size_t page_used(const uint8_t *page);
/* New cells of this many bytes fit whatever their keys are, even if the prefix has to go. */
size_t page_room(const uint8_t *page);
/* Whether the page can take the item: as a new cell, or in place of cell `replaced` if that is not
 * negative, which has the same key. */
bool page_fits(const uint8_t *page, struct slice key, size_t value_size, int replaced);

/* The cell must fit, and its slices must not point into the page. */
void page_insert(uint8_t *page, int index, struct slice key, struct slice value);
void page_remove(uint8_t *page, int index);
/* Replaces a value where it is. Returns false, having changed nothing, if that takes more work. */
bool page_overwrite(uint8_t *page, int index, struct slice value);

/* Inserts a cell that does not fit, by moving the upper cells to the new page `right`. */
void page_split(uint8_t *page, uint8_t *right, int index, struct slice key, struct slice value);
/* The shortest key that is above all of `left`, and not above any of `right`. */
struct slice page_separator(const uint8_t *left, const uint8_t *right, uint8_t bytes[PAGE_KEY_MAX]);

/* What page_used() would be after a merge; SIZE_MAX if the pages cannot be neighbours. `separator`
 * is the parent's key for `right`. */
size_t page_merged_size(const uint8_t *left, const uint8_t *right, struct slice separator);
/* Adds the cells of `right` to `left`, where they must fit. */
void page_merge(uint8_t *left, const uint8_t *right, struct slice separator);
