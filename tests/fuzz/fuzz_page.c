/* The sample store with one other page.
 *
 * After the flags the input has a byte for the page's place, PAGE_FRONT_BYTES that follow the bytes
 * that the pool owns, and then the page's end. So a page that is nearly empty is a short input. */
#include "base/checksum.h"
#include "check/overlay.h"
#include "engines/bulk/page.h"
#include "tests/fuzz/harness.h"

static void expand(uint8_t *page, struct slice input)
{
    size_t front = min_u64(input.size, PAGE_FRONT_BYTES);
    size_t back = min_u64(input.size - front, PAGE_BYTES - PAGE_POOL_HEADER - PAGE_FRONT_BYTES);
    slice_copy(page + PAGE_POOL_HEADER, slice_of(input.data, front));
    slice_copy(page + PAGE_BYTES - back, slice_of(input.data + front, back));
}

static void merge_back(const uint8_t *left, uint8_t *right)
{
    uint8_t merged[PAGE_BYTES], bytes[PAGE_KEY_MAX];
    struct slice separator = page_separator(left, right, bytes);
    while (page_count(right) > 0 && page_merged_size(left, right, separator) > PAGE_CAPACITY)
        page_remove(right, page_count(right) - 1);
    if (page_count(right) == 0)
        return;
    memcpy(merged, left, PAGE_BYTES);
    page_merge(merged, right, separator);
    INVARIANT(page_sound(merged) && page_used(merged) == page_merged_size(left, right, separator));
}

/* A sound leaf must stay so as it fills, splits, merges and empties. */
static void work_on(const uint8_t *original)
{
    static const uint8_t value[PAGE_ITEM_MAX / 2];
    uint8_t page[PAGE_BYTES], right[PAGE_BYTES];
    memcpy(page, original, PAGE_BYTES);
    for (uint8_t byte = 1; byte < 200; byte += 33) {
        struct slice key = slice_of(&byte, 1);
        int cell = page_lower_bound(page, key);
        if (page_has_key(page, cell, key))
            continue;
        if (page_fits(page, key, sizeof value, -1)) {
            page_insert(page, cell, key, slice_of(value, sizeof value));
        } else {
            page_split(page, right, cell, key, slice_of(value, sizeof value));
            INVARIANT(page_sound(right));
            merge_back(page, right);
        }
        INVARIANT(page_sound(page));
    }
    while (page_count(page) > 0) {
        page_remove(page, page_count(page) / 2);
        INVARIANT(page_sound(page));
    }
}

static void plant(struct io *io, uint8_t *page, uint64_t offset)
{
    struct io_file *file;
    INVARIANT(io_open(io, "bulk/pages", 0, &file) == 0);
    INVARIANT(io_read(file, page, PAGE_POOL_HEADER, offset) == 0);
    put_u64(page, checksum(slice_of(page + 8, PAGE_BYTES - 8), SAMPLE_STORE_ID));
    INVARIANT(io_write(file, page, PAGE_BYTES, offset) == 0);
    io_close(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    uint8_t page[PAGE_BYTES] = {0};
    expand(page, slice_of(data + 2, size - 2));
    /* The pool treats all malformed pages alike, so few of them are worth a whole store. */
    if (!page_sound(page) && !(data[0] & FLAG_RAW))
        return 0;
    if (page_sound(page) && page_level(page) == 0)
        work_on(page);
    struct io *io = harness_overlay(harness_sample());
    plant(io, page, (uint64_t)(data[1] % SAMPLE_PLACES) * PAGE_BYTES);
    harness_exercise(io, data[0]);
    overlay_close(io);
    return 0;
}
