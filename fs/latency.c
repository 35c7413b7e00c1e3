#include "fs/latency.h"

#include <stdio.h>

#include "base/clock.h"

/* In microseconds. */
static const unsigned bounds[LATENCY_BOUNDS] = {
    50,    100,    200,    500,    1000,    2000,    5000,    10000,    20000,
    50000, 100000, 200000, 500000, 1000000, 2000000, 5000000, 10000000,
};

void latency_add(struct latency *latency, uint64_t nanoseconds)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BOUNDS && nanoseconds > bounds[bucket] * MICROSECOND)
        bucket++;
    latency->counts[bucket]++;
    latency->nanoseconds += nanoseconds;
}

void latency_count(const struct latency *latency, counter_visitor *visit, void *context)
{
    uint64_t total = 0;
    for (size_t bucket = 0; bucket < LATENCY_BOUNDS; bucket++) {
        char name[40];
        snprintf(name, sizeof name, "latency.within_us.%u", bounds[bucket]);
        total += latency->counts[bucket];
        visit(context, name, total);
    }
    visit(context, "latency.count", total + latency->counts[LATENCY_BOUNDS]);
    visit(context, "latency.sum_us", latency->nanoseconds / MICROSECOND);
}
