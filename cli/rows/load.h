/* Stores the sorted items of an import, all or none, and makes the table if it is missing. Every
 * failure is printed. */
#pragma once

#include "cli/rows/address.h"
#include "cli/rows/intake.h"
#include "cli/rows/progress.h"
#include "cli/rows/sorter.h"

struct load {
    const struct address *address;
    const struct intake *intake; /* for messages */
    struct sorter *sorter;
    struct progress *progress;
    bool only_new; /* a record that exists is an error, and is not replaced */
};

/* Returns -EBUSY only if conflicts have outlasted the retries. */
MUST_CHECK int load_run(const struct load *load);

/* The rest is for the files of this module. */

/* load.c: hands out the items, and stops at two with one path. */
MUST_CHECK int load_each(const struct load *load, item_handler *handle, void *context);
/* load_batch.c: in a transaction of its own. */
MUST_CHECK int load_through_batch(const struct load *load);
/* load_view.c: in the user's transaction, which it aborts if it gets only part of the way. */
MUST_CHECK int load_into_view(const struct load *load);
