/* What is measured: tables, their first contents, and transactions. A workload knows nothing of
 * the system that it runs on. */
#pragma once

#include <jansson.h>

#include "bench/settings.h"

/* The settings may ask for several variants of a workload, such as mixes. They are numbered from 0,
 * and run one after another on the same tables. No call prints. */
struct workload {
    const char *name;
    void (*define)(const struct settings *settings, struct schema *schema);
    /* Returns -EINTR soon after interrupt_pending(). */
    int (*load)(const struct settings *settings, struct connection *connection);

    size_t (*count_variants)(const struct settings *settings);
    /* Returns a new object of strings and integers, with the same names for every variant. */
    json_t *(*describe)(const struct settings *settings, size_t variant);
    /* Runs one transaction to its end, and checks what it read. Thread-safe. It must depend only on
     * `random`: after -EBUSY it is run again with the same state. */
    int (*transact)(const struct settings *settings, size_t variant, struct connection *connection,
                    uint64_t *random);
};

extern const struct workload micro_workload;

enum {
    MICRO_ACCESSES = 10
};

struct micro_mix {
    const char *name;
    unsigned writes; /* of MICRO_ACCESSES */
};

extern const struct micro_mix micro_mixes[3];
