#include "engines/bulk/page.h"

enum {
    COUNT_AT = 18,
    HEAP_AT = 20,
    DEAD_AT = 22,
    PREFIX_AT = 24,
    RUN_AT = 26,
    CELLS_MAX = PAGE_CAPACITY / PAGE_CELL_OVERHEAD,
    /* A rewritten tuple is a few bytes longer. Without this much to spare for each, a rewrite would
     * split every leaf of a table that was loaded in order. */
    SLACK_PER_CELL = 8,
    SLACK_MAX = PAGE_CAPACITY / 16,
    SLACK_CELLS_MIN = 8,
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

size_t page_used(const uint8_t *page)
{
    return PAGE_CAPACITY - contiguous_room(page) - get_u16(page + DEAD_AT);
}

/* What the cells would take with whole keys. */
static size_t plain_size(const uint8_t *page)
{
    size_t prefix = page_prefix(page).size;
    return page_used(page) - prefix + prefix * page_count(page);
}

size_t page_room(const uint8_t *page)
{
    return PAGE_CAPACITY - min_u64(plain_size(page), PAGE_CAPACITY);
}

static size_t stored_size(const uint8_t *page, int index)
{
    return PAGE_CELL_OVERHEAD + page_suffix(page, index).size + page_value(page, index).size;
}

static bool cell_sound(const uint8_t *page, int index, size_t prefix)
{
    size_t offset = get_u16(page + PAGE_HEADER + 2 * index), end = PAGE_BYTES - prefix;
    if (offset < get_u16(page + HEAP_AT) || offset + 4 > end)
        return false;
    size_t suffix = get_u16(page + offset), value_size = get_u16(page + offset + 2);
    if (offset + 4 + suffix + value_size > end || prefix + suffix > PAGE_KEY_MAX ||
        prefix + suffix + value_size > PAGE_ITEM_MAX)
        return false;
    bool inner = page_level(page) > 0;
    if (inner && value_size != sizeof(page_id))
        return false;
    return index <= inner ||
           slice_compare(page_suffix(page, index - 1), page_suffix(page, index)) < 0;
}

bool page_sound(const uint8_t *page)
{
    int count = page_count(page);
    size_t heap = get_u16(page + HEAP_AT), prefix = get_u16(page + PREFIX_AT), used = prefix;
    if (prefix > PAGE_KEY_MAX || heap + prefix > PAGE_BYTES ||
        heap < PAGE_HEADER + 2 * (size_t)count || (page_level(page) > 0 && (count == 0 || prefix)))
        return false;
    for (int index = 0; index < count; index++) {
        if (!cell_sound(page, index, prefix))
            return false;
        used += stored_size(page, index);
    }
    return used == page_used(page);
}

static bool is_past(const uint8_t *page, int index, struct slice suffix, bool or_equal)
{
    int order = slice_compare(page_suffix(page, index), suffix);
    return order > 0 || (order == 0 && or_equal);
}

/* The first cell from `low` on whose key is above `key`, or also equal if `or_equal`. */
static int search(const uint8_t *page, int low, struct slice key, bool or_equal, int guess)
{
    int high = page_count(page);
    struct slice prefix = page_prefix(page);
    if (!slice_starts_with(key, prefix))
        return slice_compare(key, prefix) < 0 ? low : high;
    key = slice_skip(key, prefix.size);
    for (int near = guess - 1; guess >= 0 && near <= guess + 1; near++) {
        if (near < low || near >= high)
            continue;
        if (is_past(page, near, key, or_equal))
            high = near;
        else
            low = near + 1;
    }
    while (low < high) {
        int middle = (low + high) / 2;
        if (is_past(page, middle, key, or_equal))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

int page_lower_bound(const uint8_t *page, struct slice key)
{
    return search(page, 0, key, true, -1);
}

int page_route(const uint8_t *page, struct slice key, bool just_below)
{
    return search(page, 1, key, just_below, -1) - 1;
}

int page_seek(const uint8_t *page, struct slice key, int guess)
{
    return page_level(page) > 0 ? search(page, 1, key, false, guess + 1) - 1
                                : search(page, 0, key, true, guess);
}

bool page_has_key(const uint8_t *page, int index, struct slice key)
{
    struct slice prefix = page_prefix(page);
    return index < page_count(page) && slice_starts_with(key, prefix) &&
           slice_equal(page_suffix(page, index), slice_skip(key, prefix.size));
}

static size_t shared_size(struct slice a, struct slice b)
{
    size_t size = 0;
    while (size < a.size && size < b.size && a.data[size] == b.data[size])
        size++;
    return size;
}

/* A cell on its way into a page. Its key is `head` and then `tail`. */
struct cell {
    struct slice head;
    struct slice tail;
    struct slice value;
};

/* Needs contiguous room, and a key that starts with the page's prefix. */
static void add_cell(uint8_t *page, int index, struct cell cell)
{
    size_t prefix = page_prefix(page).size, from_head = min_u64(prefix, cell.head.size);
    struct slice head = slice_skip(cell.head, from_head);
    struct slice tail = slice_skip(cell.tail, prefix - from_head);
    size_t suffix = head.size + tail.size, size = 4 + suffix + cell.value.size;
    INVARIANT(size + 2 <= contiguous_room(page));
    int count = page_count(page);
    uint16_t offset = (uint16_t)(get_u16(page + HEAP_AT) - size);
    uint8_t *end = put_u16(put_u16(page + offset, suffix), cell.value.size);
    slice_copy(slice_copy(slice_copy(end, head), tail), cell.value);
    memmove(offset_at(page, index + 1), offset_at(page, index), 2 * (size_t)(count - index));
    put_u16(offset_at(page, index), offset);
    put_u16(page + HEAP_AT, offset);
    put_u16(page + COUNT_AT, count + 1);
}

/* The cells that pages are rebuilt from: those of `front` before `index`, one more, and those of
 * `back` from `resume` on. */
struct row {
    const uint8_t *front;
    int index;
    struct slice key;
    struct slice value;
    const uint8_t *back;
    int resume;
};

static int row_count(const struct row *row)
{
    return row->index + 1 + page_count(row->back) - row->resume;
}

static struct cell row_cell(const struct row *row, int index)
{
    if (index == row->index)
        return (struct cell){.tail = row->key, .value = row->value};
    const uint8_t *page = index < row->index ? row->front : row->back;
    if (index > row->index)
        index += row->resume - row->index - 1;
    return (struct cell){page_prefix(page), page_suffix(page, index), page_value(page, index)};
}

static struct slice row_key(const struct row *row, int index, uint8_t bytes[PAGE_KEY_MAX])
{
    struct cell cell = row_cell(row, index);
    return slice_of(bytes, slice_copy(slice_copy(bytes, cell.head), cell.tail) - bytes);
}

/* The prefix of a page with these cells: what the first and the last key share. */
static struct slice row_prefix(const struct row *row, int from, int until,
                               uint8_t bytes[PAGE_KEY_MAX])
{
    uint8_t last[PAGE_KEY_MAX];
    if (page_level(row->front) > 0 || until - from < 2)
        return slice_of(bytes, 0);
    return slice_of(bytes, shared_size(row_key(row, from, bytes), row_key(row, until - 1, last)));
}

/* What these cells take in one page, if they take `plain` bytes with whole keys. */
static size_t row_size(const struct row *row, int from, int until, size_t plain)
{
    uint8_t bytes[PAGE_KEY_MAX];
    return plain - row_prefix(row, from, until, bytes).size * (until - from - 1);
}

/* The row must not refer to `page`. */
static void build(uint8_t *page, const struct row *row, int from, int until)
{
    uint8_t bytes[PAGE_KEY_MAX];
    struct slice prefix = row_prefix(row, from, until, bytes);
    page_init(page, page_level(row->front));
    slice_copy(page + PAGE_BYTES - prefix.size, prefix);
    put_u16(page + PREFIX_AT, prefix.size);
    put_u16(page + HEAP_AT, PAGE_BYTES - prefix.size);
    for (int index = from; index < until; index++)
        add_cell(page, index - from, row_cell(row, index));
}

static const uint8_t *copy_of(const uint8_t *page, uint8_t copy[PAGE_BYTES])
{
    memcpy(copy + PAGE_POOL_HEADER, page + PAGE_POOL_HEADER, PAGE_BYTES - PAGE_POOL_HEADER);
    return copy;
}

bool page_fits(const uint8_t *page, struct slice key, size_t value_size, int replaced)
{
    struct slice prefix = page_prefix(page);
    bool replaces = replaced >= 0;
    size_t added = PAGE_CELL_OVERHEAD + key.size + value_size;
    size_t removed = replaces ? stored_size(page, replaced) + prefix.size : 0;
    if (slice_starts_with(key, prefix) &&
        page_used(page) + added - removed - (replaces ? 0 : prefix.size) <= PAGE_CAPACITY)
        return true;
    /* The prefix has to get shorter, or else might get longer. */
    int index = replaces ? replaced : page_lower_bound(page, key);
    struct row row = {page, index, key, {0}, page, index + replaces};
    return row_size(&row, 0, row_count(&row), plain_size(page) + added - removed) <= PAGE_CAPACITY;
}

void page_insert(uint8_t *page, int index, struct slice key, struct slice value)
{
    struct slice prefix = page_prefix(page);
    if (slice_starts_with(key, prefix) &&
        PAGE_CELL_OVERHEAD + key.size - prefix.size + value.size <= contiguous_room(page)) {
        add_cell(page, index, (struct cell){.tail = key, .value = value});
    } else {
        uint8_t copy[PAGE_BYTES];
        struct row row = {copy_of(page, copy), index, key, value, copy, index};
        build(page, &row, 0, row_count(&row));
    }
    put_u16(page + RUN_AT, index + 1);
}

void page_remove(uint8_t *page, int index)
{
    int count = page_count(page) - 1;
    put_u16(page + DEAD_AT, get_u16(page + DEAD_AT) + stored_size(page, index) - 2);
    memmove(offset_at(page, index), offset_at(page, index + 1), 2 * (size_t)(count - index));
    put_u16(page + COUNT_AT, count);
    put_u16(page + RUN_AT, 0);
}

/* Shifts the cells below, which costs less than the rebuilding that dead bytes lead to. */
bool page_overwrite(uint8_t *page, int index, struct slice value)
{
    struct slice old = page_value(page, index);
    if (value.size > old.size + contiguous_room(page))
        return false;
    ptrdiff_t shift = (ptrdiff_t)old.size - (ptrdiff_t)value.size, start = old.data - page;
    if (shift) {
        uint16_t heap = get_u16(page + HEAP_AT), cell = get_u16(offset_at(page, index));
        put_u16(page + cell + 2, value.size);
        memmove(page + heap + shift, page + heap, start - heap);
        put_u16(page + HEAP_AT, heap + shift);
        for (int other = 0, count = page_count(page); other < count; other++) {
            uint16_t offset = get_u16(offset_at(page, other));
            put_u16(offset_at(page, other), offset + (offset <= cell ? shift : 0));
        }
    }
    slice_copy(page + start + shift, value);
    return true;
}

static size_t slack_for(int cells)
{
    return cells < SLACK_CELLS_MIN ? 0 : min_u64((size_t)cells * SLACK_PER_CELL, SLACK_MAX);
}

/* How many cells stay on the left. Some number always fits both sides: a key that lacks the page's
 * prefix is the first or the last, and any other takes at most half of what the prefix leaves. */
static int split_point(const struct row *row)
{
    int count = row_count(row), kept = 1;
    uint32_t before[CELLS_MAX + 2] = {0}; /* the plain size of the cells before each */
    for (int index = 0; index < count; index++) {
        struct cell cell = row_cell(row, index);
        before[index + 1] =
            before[index] + PAGE_CELL_OVERHEAD + cell.head.size + cell.tail.size + cell.value.size;
    }
    /* A cell that follows the one added last is taken for part of an ascending run. Splitting
     * right there leaves full pages behind the run. */
    bool ascending = row->index > 0 && row->index == get_u16(row->front + RUN_AT);
    uint8_t bytes[PAGE_KEY_MAX];
    size_t prefix = row_prefix(row, 0, count, bytes).size, total = before[count] - prefix * count;
    while (kept < count - 1 &&
           (ascending ? kept <= row->index
                      : before[kept] + before[kept + 1] - prefix * (2 * kept + 1) <= total))
        kept++;
    while (row_size(row, 0, kept, before[kept]) + (ascending ? slack_for(kept) : 0) > PAGE_CAPACITY)
        kept--;
    while (row_size(row, kept, count, before[count] - before[kept]) > PAGE_CAPACITY)
        kept++;
    return kept;
}

void page_split(uint8_t *page, uint8_t *right, int index, struct slice key, struct slice value)
{
    uint8_t copy[PAGE_BYTES];
    struct row row = {copy_of(page, copy), index, key, value, copy, index};
    int kept = split_point(&row);
    build(page, &row, 0, kept);
    build(right, &row, kept, row_count(&row));
    if (index < kept)
        put_u16(page + RUN_AT, index + 1);
    else
        put_u16(right + RUN_AT, index - kept + 1);
}

struct slice page_separator(const uint8_t *left, const uint8_t *right, uint8_t bytes[PAGE_KEY_MAX])
{
    uint8_t last[PAGE_KEY_MAX];
    struct slice first = page_key(right, 0, bytes);
    if (page_level(right) == 0)
        first.size = shared_size(page_key(left, page_count(left) - 1, last), first) + 1;
    return first;
}

/* The first key of an inner page means nothing, so the separator comes down in its place. */
static struct row merged_row(const uint8_t *left, const uint8_t *right, struct slice separator,
                             uint8_t bytes[PAGE_KEY_MAX])
{
    struct slice key = page_level(right) > 0 ? separator : page_key(right, 0, bytes);
    return (struct row){left, page_count(left), key, page_value(right, 0), right, 1};
}

size_t page_merged_size(const uint8_t *left, const uint8_t *right, struct slice separator)
{
    if (page_count(left) == 0 || page_count(right) == 0)
        return SIZE_MAX;
    uint8_t bytes[PAGE_KEY_MAX], last[PAGE_KEY_MAX];
    struct row row = merged_row(left, right, separator, bytes);
    bool has_last = page_level(left) == 0 || row.index > 1;
    if (has_last && slice_compare(row_key(&row, row.index - 1, last), row.key) >= 0)
        return SIZE_MAX;
    size_t replaced = page_prefix(right).size + page_suffix(right, 0).size;
    return row_size(&row, 0, row_count(&row),
                    plain_size(left) + plain_size(right) + row.key.size - replaced);
}

void page_merge(uint8_t *left, const uint8_t *right, struct slice separator)
{
    uint8_t copy[PAGE_BYTES], bytes[PAGE_KEY_MAX];
    struct row row = merged_row(copy_of(left, copy), right, separator, bytes);
    build(left, &row, 0, row_count(&row));
}
