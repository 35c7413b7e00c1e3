#include "check/gaps.h"

#include "base/array.h"

static void forget_last(struct gaps *gaps)
{
    free((void *)gaps->ranges[--gaps->count].low.data);
}

/* Neighbours become one gap, so that a long run of bad pages costs no more than a single one. */
int gaps_add(struct gaps *gaps, struct range range)
{
    int error = ARRAY_RESERVE(gaps->ranges, gaps->capacity, gaps->count + 1);
    if (error)
        return error;
    bool joins =
        gaps->count && range.low.size && slice_equal(gaps->ranges[gaps->count - 1].high, range.low);
    struct slice low = joins ? gaps->ranges[gaps->count - 1].low : range.low;
    uint8_t *keys = malloc(low.size + range.high.size + 1);
    if (!keys)
        return -ENOMEM;
    slice_copy(slice_copy(keys, low), range.high);
    if (joins)
        forget_last(gaps);
    gaps->ranges[gaps->count++] =
        (struct range){slice_of(keys, low.size), slice_of(keys + low.size, range.high.size)};
    return 0;
}

const struct range *gaps_meeting(const struct gaps *gaps, struct range range)
{
    for (size_t i = 0; i < gaps->count; i++) {
        const struct range *gap = &gaps->ranges[i];
        if (!range_ends_before(*gap, range.low) && !range_ends_before(range, gap->low))
            return gap;
    }
    return NULL;
}

void gaps_free(struct gaps *gaps)
{
    while (gaps->count > 0)
        forget_last(gaps);
    free(gaps->ranges);
    *gaps = (struct gaps){0};
}
