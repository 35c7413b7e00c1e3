#include "engines/bulk/page.h"

enum {
    COUNT_AT = 18,
    HEAP_AT = 20,
    DEAD_AT = 22,
    CAPACITY = PAGE_BYTES - PAGE_HEADER,
};

static uint8_t *offset_at(uint8_t *page, int index)
{
    return page + PAGE_HEADER + 2 * index;
}

static size_t contiguous_room(const uint8_t *page)
{
    return get_u16(page + HEAP_AT) - PAGE_HEADER - 2 * (size_t)page_count(page);
}

void page_init(uint8_t *page, int level)
{
    memset(page + PAGE_POOL_HEADER, 0, PAGE_BYTES - PAGE_POOL_HEADER);
    page[16] = (uint8_t)level;
    put_u16(page + HEAP_AT, PAGE_BYTES);
}

size_t page_room(const uint8_t *page)
{
    return contiguous_room(page) + get_u16(page + DEAD_AT);
}

size_t page_cell_size(const uint8_t *page, int index)
{
    return PAGE_CELL_OVERHEAD + page_key(page, index).size + page_value(page, index).size;
}

static bool cell_sound(const uint8_t *page, int index)
{
    size_t offset = get_u16(page + PAGE_HEADER + 2 * index);
    if (offset < get_u16(page + HEAP_AT) || offset + 4 > PAGE_BYTES)
        return false;
    size_t key_size = page_key(page, index).size, value_size = get_u16(page + offset + 2);
    if (offset + 4 + key_size + value_size > PAGE_BYTES || key_size > PAGE_KEY_MAX ||
        key_size + value_size > PAGE_ITEM_MAX)
        return false;
    bool inner = page_level(page) > 0;
    if (inner && value_size != sizeof(page_id))
        return false;
    return index <= inner || slice_compare(page_key(page, index - 1), page_key(page, index)) < 0;
}

bool page_sound(const uint8_t *page)
{
    int count = page_count(page);
    size_t heap = get_u16(page + HEAP_AT), used = 0;
    if (heap > PAGE_BYTES || heap < PAGE_HEADER + 2 * (size_t)count ||
        (page_level(page) > 0 && count == 0))
        return false;
    for (int index = 0; index < count; index++) {
        if (!cell_sound(page, index))
            return false;
        used += page_cell_size(page, index);
    }
    return used + page_room(page) == CAPACITY;
}

/* The first cell from `low` on whose key is above `key`, or also equal if `or_equal`. */
static int search(const uint8_t *page, int low, struct slice key, bool or_equal)
{
    int high = page_count(page);
    while (low < high) {
        int middle = (low + high) / 2;
        int order = slice_compare(page_key(page, middle), key);
        if (order > 0 || (order == 0 && or_equal))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

int page_lower_bound(const uint8_t *page, struct slice key)
{
    return search(page, 0, key, true);
}

int page_route(const uint8_t *page, struct slice key, bool just_below)
{
    return search(page, 1, key, just_below) - 1;
}

/* Needs contiguous room. */
static void add_cell(uint8_t *page, int index, struct slice key, struct slice value)
{
    int count = page_count(page);
    uint16_t offset = (uint16_t)(get_u16(page + HEAP_AT) - 4 - key.size - value.size);
    slice_copy(slice_copy(put_u16(put_u16(page + offset, key.size), value.size), key), value);
    memmove(offset_at(page, index + 1), offset_at(page, index), 2 * (size_t)(count - index));
    put_u16(offset_at(page, index), offset);
    put_u16(page + HEAP_AT, offset);
    put_u16(page + COUNT_AT, count + 1);
}

static void append_cells(uint8_t *page, const uint8_t *source, int from, int until)
{
    for (int index = from; index < until; index++)
        add_cell(page, page_count(page), page_key(source, index), page_value(source, index));
}

void page_insert(uint8_t *page, int index, struct slice key, struct slice value)
{
    size_t size = PAGE_CELL_OVERHEAD + key.size + value.size;
    INVARIANT(size <= page_room(page));
    if (size > contiguous_room(page)) {
        uint8_t before[PAGE_BYTES];
        memcpy(before + PAGE_POOL_HEADER, page + PAGE_POOL_HEADER, PAGE_BYTES - PAGE_POOL_HEADER);
        page_init(page, page_level(before));
        append_cells(page, before, 0, page_count(before));
    }
    add_cell(page, index, key, value);
}

void page_remove(uint8_t *page, int index)
{
    int count = page_count(page) - 1;
    put_u16(page + DEAD_AT, get_u16(page + DEAD_AT) + page_cell_size(page, index) - 2);
    memmove(offset_at(page, index), offset_at(page, index + 1), 2 * (size_t)(count - index));
    put_u16(page + COUNT_AT, count);
}

void page_overwrite(uint8_t *page, int index, struct slice value)
{
    struct slice old = page_value(page, index);
    INVARIANT(old.size == value.size);
    slice_copy(page + (old.data - page), value);
}

/* How many cells stay on the left, counting a new one of `size` bytes at `index`. */
static int split_point(const uint8_t *page, int index, size_t size)
{
    int count = page_count(page) + 1;
    size_t total = CAPACITY - page_room(page) + size;
    /* A cell that follows the one added last is taken for part of an ascending run. Splitting
     * right there leaves full pages behind the run. */
    bool ascending = index > 0 && page_cell(page, index - 1) == page + get_u16(page + HEAP_AT);
    size_t left = 0;
    int kept = 0;
    while (kept < count - 1) {
        size_t next = kept == index ? size : page_cell_size(page, kept - (kept > index));
        bool right_fits = total - left <= CAPACITY;
        bool enough = ascending ? kept > index : left + next / 2 > total / 2;
        if (left + next > CAPACITY || (kept > 0 && right_fits && enough))
            break;
        left += next;
        kept++;
    }
    INVARIANT(kept > 0 && total - left <= CAPACITY);
    return kept;
}

void page_split(uint8_t *page, uint8_t *right, int index, struct slice key, struct slice value)
{
    uint8_t before[PAGE_BYTES];
    memcpy(before + PAGE_POOL_HEADER, page + PAGE_POOL_HEADER, PAGE_BYTES - PAGE_POOL_HEADER);
    int kept = split_point(before, index, PAGE_CELL_OVERHEAD + key.size + value.size);
    int old_kept = kept - (index < kept);
    page_init(page, page_level(before));
    page_init(right, page_level(before));
    append_cells(page, before, 0, old_kept);
    append_cells(right, before, old_kept, page_count(before));
    if (index < kept)
        add_cell(page, index, key, value);
    else
        add_cell(right, index - kept, key, value);
}
