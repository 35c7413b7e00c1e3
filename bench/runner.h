/* One measurement: a thread for each client, each running transactions back to back. */
#pragma once

#include <jansson.h>

#include "base/buffer.h"
#include "bench/settings.h"

struct trial {
    const struct settings *settings;
    size_t variant;
    struct database *database;
    const struct driver *driver;
    unsigned clients;
    void *ledger;
    uint64_t round; /* tells apart trials that are otherwise the same */
};

/* The transactions that committed since the sample before. */
struct sample {
    uint64_t end; /* from the start of the measurement */
    uint64_t commits;
    uint64_t worst;
};

/* Times are in nanoseconds. A latency runs from a transaction's first try to its commit. */
struct result {
    uint64_t start; /* by clock_steady() */
    uint64_t elapsed;
    uint64_t commits;
    uint64_t aborts;
    uint64_t syncs; /* 0 if there were none, or the system does not tell */
    double rate;    /* commits a second */
    uint64_t p50;
    uint64_t p99;
    uint64_t worst;
    struct buffer timeline; /* of struct sample; empty without --interval */
    json_t *figures;        /* the workload's own */
};

/* Warms up, then measures; or, if steered, measures until standard input can be read. Prints its
 * failures, except -EINTR, which means interrupt_pending(). After success the caller calls
 * runner_free_result(). */
MUST_CHECK int runner_measure(const struct trial *trial, struct result *result);
void runner_free_result(struct result *result);
