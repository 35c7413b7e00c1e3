/* The ranges of keys that were in an unreadable part of a checkpoint. A key that is absent there
 * may have existed. A zeroed struct holds none. */
#pragma once

#include "base/range.h"

struct gaps {
    struct range *ranges; /* each owns one allocation, at `low.data` */
    size_t count;
    size_t capacity;
};

/* Copies the keys. */
MUST_CHECK int gaps_add(struct gaps *gaps, struct range range);
/* Returns a gap that shares a key with `range`, or NULL. */
const struct range *gaps_meeting(const struct gaps *gaps, struct range range);
void gaps_free(struct gaps *gaps);
