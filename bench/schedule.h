/* The order of the measurements. For each variant, a round measures every system, mode and number
 * of clients once, so that the machine's drift falls on all of them alike. */
#pragma once

#include "bench/output.h"

/* A loaded database. */
struct subject {
    struct database *database;
    void *ledger;
};

/* `subjects` are the peers' in their order, and then the mount's. Both calls print their failures,
 * except -EINTR, which means interrupt_pending(). */
MUST_CHECK int schedule_run(const struct subject *subjects, struct output *output);
/* Measures when standard input says so. */
MUST_CHECK int schedule_steer(const struct subject *mount, struct output *output);
