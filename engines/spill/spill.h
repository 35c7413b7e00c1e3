/* An ordered set of changes that is too large for memory: a stack of runs, in which the newest
 * change of a key counts. A transaction keeps its writes in one, and its commit hands the runs to
 * the bulk engine as they are.
 *
 * Such a commit is logged as changes that name the runs, oldest first. Each key is SPILL_NAME_TAG
 * and a big-endian u32 position, and each value the run's u64 id and u64 length.
 *
 * Any number of threads may read a spill that nobody changes. */
#pragma once

#include "engines/engine.h"
#include "engines/spill/run.h"

enum {
    SPILL_NAME_TAG = 0xff, /* no key of a table starts with it */
};

/* A zeroed struct is empty, but can take no batch. */
struct spill {
    struct engine_home home;
    _Atomic uint64_t *serial; /* gives the runs their ids */
    bool will_commit;
    struct run **runs;
    size_t count;
    size_t capacity;
};

/* Lets go of the runs, and leaves the spill empty. */
void spill_clear(struct spill *spill);

/* Lays all of `batch` over the spill. A failure leaves the keys and values as they were. */
MUST_CHECK int spill_add(struct spill *spill, struct source batch);
/* The same for changes in memory, at a cost that depends on them alone. */
MUST_CHECK int spill_add_changes(struct spill *spill, struct slice changes);
/* Lays the runs of `other` over it, without a copy. */
MUST_CHECK int spill_share(struct spill *spill, const struct spill *other);

/* Returns -ENOENT if it has no change of the key. `value` may be NULL. */
MUST_CHECK int spill_get(const struct spill *spill, struct slice key, bool *deleted,
                         struct engine_value *value);
/* The spill must not change during a scan. */
struct source spill_source(const struct spill *spill);

/* These two count a key once for each run that has it. */
uint64_t spill_bytes(const struct spill *spill);
uint64_t spill_key_count(const struct spill *spill);

/* Makes the runs durable, with their names. */
MUST_CHECK int spill_sync(struct spill *spill);
void spill_append_names(const struct spill *spill, struct buffer *changes);
/* Whether a commit's changes are such names. */
bool spill_is_named_by(struct slice changes);
/* Without memory it may say no. */
bool spill_has_names(const struct spill *spill, struct slice names);
/* Reads and verifies the runs that are named. Call spill_clear() afterwards in any case. */
MUST_CHECK int spill_open(struct spill *spill, struct engine_home home, struct slice names);
