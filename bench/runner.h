/* One measurement: a thread for each client, each running transactions back to back. */
#pragma once

#include "bench/settings.h"

struct trial {
    const struct settings *settings;
    size_t variant;
    struct database *database;
    const struct driver *driver;
    unsigned clients;
};

/* Times are in nanoseconds. A latency runs from a transaction's first try to its commit. */
struct result {
    uint64_t elapsed;
    uint64_t commits;
    uint64_t aborts;
    uint64_t syncs; /* 0 if there were none, or the system does not tell */
    double rate;    /* commits a second */
    uint64_t p50;
    uint64_t p99;
};

/* Warms up, then measures. Prints its failures, except -EINTR, which means interrupt_pending(). */
MUST_CHECK int runner_measure(const struct trial *trial, struct result *result);
