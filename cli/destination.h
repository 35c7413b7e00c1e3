/* The new or empty folder in which a command makes a store. Every failure is printed. */
#pragma once

#include "base/io.h"
#include "cli/folders.h"

struct destination {
    char path[PATH_MAX];
    struct made_folder made;
    struct io *io;
};

/* Sets `path`, which must lie outside the folder `store`. */
MUST_CHECK int destination_resolve(struct destination *destination, const char *given,
                                   const char *store);
/* Makes the folder, private and durable, and locks it. A failure leaves nothing to release. */
MUST_CHECK int destination_claim(struct destination *destination, struct reporter reporter);
/* Unless the store `is_whole`, removes it, and the folders that were made for it. */
void destination_release(struct destination *destination, bool is_whole);
