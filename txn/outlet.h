/* Where a primary's commits go besides its own logs. */
#pragma once

#include "base/slice.h"
#include "engines/times.h"

struct spill;

/* All that another store needs to make the same commit. */
struct shipment {
    hot_time anchor;
    uint64_t serial;
    struct slice changes[ENGINE_COUNT];
    const struct spill *spill; /* if set, it has the bulk changes */
    bool frees[ENGINE_COUNT];  /* it passes even if that engine is full */
    struct slice note;         /* as in feed/feed_format.h; empty if it has none */
};

struct outlet {
    /* Under the commit latch, for each commit in order. What it is given lasts only for the call.
     */
    void (*take)(struct outlet *outlet, const struct shipment *shipment);
    /* The committer calls these two before and after it writes a group to the logs. The second
     * returns false if it cannot be learned whether the commits up to `sealed` were accepted. */
    void (*send)(struct outlet *outlet, hot_time sealed);
    bool (*await)(struct outlet *outlet, hot_time sealed);
};
