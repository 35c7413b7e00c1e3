/* How long the requests took that had to wait for a commit, from their start to their answer.
 * Thread-safe. A zeroed struct is empty. */
#pragma once

#include "engines/engine.h"

enum {
    LATENCY_BOUNDS = 17,
};

struct latency {
    _Atomic uint64_t counts[LATENCY_BOUNDS + 1]; /* the last is beyond all bounds */
    _Atomic uint64_t nanoseconds;
};

void latency_add(struct latency *latency, uint64_t nanoseconds);
/* For each bound, how many took no longer; then how many there were, and their sum. */
void latency_count(const struct latency *latency, counter_visitor *visit, void *context);
