/* A fixed stretch of work, to be run once for each point at which something can fail. */
#pragma once

#include "tests/unit/support/workload.h"

/* A closed store with records, checkpoints and logs to replay. */
struct workload *fault_script_prepare(uint64_t seed);

/* Opens the store, does some of everything and goes on after errors, and closes it. Requires that
 * a store whose sync has failed takes no more writes, and one that refuses them still serves reads.
 * Returns how many calls failed. */
int fault_script_run(struct workload *workload);

/* With the fault gone: requires all acknowledged commits, and a store that works. */
void fault_script_check(struct workload *workload, bool cuts_power);
