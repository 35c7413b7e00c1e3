/* Puts items in the order of their paths, in a fixed amount of memory. What does not fit goes to a
 * temporary file in $TMPDIR or /var/tmp, which has no name. Every failure is printed.
 *
 * In that order equal keys meet, and the store takes records several times as fast. */
#pragma once

#include "cli/rows/item.h"

struct sorter;

struct sorter_limits {
    size_t memory; /* for the items of one sorted stretch of the file */
    size_t fan_in; /* how many stretches are merged at once; at least 2 */
};

#define SORTER_LIMITS ((struct sorter_limits){4 * MIB, 128})

MUST_CHECK int sorter_open(struct sorter_limits limits, struct sorter **out);
/* Accepts NULL. */
void sorter_close(struct sorter *sorter);

/* A path is shorter than PATH_MAX, and has no NUL byte. */
MUST_CHECK int sorter_add(struct sorter *sorter, const struct item *item);

/* Hands out all items; those with one path in the order of their lines. It may be called again,
 * but nothing may be added any more. */
MUST_CHECK int sorter_each(struct sorter *sorter, item_handler *handle, void *context);
