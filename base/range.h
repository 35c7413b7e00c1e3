/* Ranges of keys in byte order. */
#pragma once

#include "base/slice.h"

/* Holds the keys from `low` up to, but not including, `high`. An empty `high` means no end. */
struct range {
    struct slice low;
    struct slice high;
};

enum direction {
    FORWARD,
    BACKWARD,
};

/* Gets each item of a scan. Returns 0 to go on, VISIT_STOP to end the scan, or a negative errno to
 * fail it. The slices last until it returns. */
typedef int item_visitor(void *context, struct slice key, struct slice value);

enum {
    VISIT_STOP = 1,
};

static inline bool range_ends_before(struct range range, struct slice key)
{
    return range.high.size && slice_compare(key, range.high) >= 0;
}

static inline bool range_holds(struct range range, struct slice key)
{
    return slice_compare(key, range.low) >= 0 && !range_ends_before(range, key);
}

/* What a scan returns for the last result of its visitor. */
static inline int visit_result(int status)
{
    return status == VISIT_STOP ? 0 : status;
}
