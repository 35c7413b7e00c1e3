/* Verifies an unmounted store, and salvages a damaged one. Neither changes it.
 *
 * Memory: a few buffer pools of 32 MiB, the page map and the largest commit in the logs; and for a
 * check the hot tables, as for a mount. What else grows with the store goes to temporary files. */
#pragma once

#include "base/io.h"

struct check_options {
    const char *temporary;    /* a folder for temporary files */
    struct reporter reporter; /* gets each problem as an error */
    /* Called very often. `total` is 0 if unknown. An error ends the work. May be NULL. */
    int (*progress)(void *context, const char *step, uint64_t done, uint64_t total);
    /* Gets a line for each thing that a salvage could not bring over. May be NULL. */
    void (*lost)(void *context, const char *line);
    void *context;
    uint64_t segment_blocks; /* of a salvage's new store; 0 for the default */
};

struct check_result {
    uint64_t problems;
    uint64_t losses;
    uint64_t tables;
    uint64_t folders;
    uint64_t records; /* and links */
    uint64_t bytes;
};

/* Both return 0 if they got to the end, whatever they found. They return -EBUSY silently if the
 * store is in use. */

MUST_CHECK int check_store(struct io *store, const struct check_options *options,
                           struct check_result *result);

/* Creates a store on `destination`, which is empty. After a failure that may hold a part of the
 * data and look sound; see workshop.h. The counts in `result` are of what was kept whole. */
MUST_CHECK int check_salvage(struct io *store, struct io *destination,
                             const struct check_options *options, struct check_result *result);

static inline int check_progress(const struct check_options *options, const char *step,
                                 uint64_t done, uint64_t total)
{
    return options->progress ? options->progress(options->context, step, done, total) : 0;
}
