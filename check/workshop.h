/* A place to build a store in, so that half of one is never taken for the whole: a folder inside
 * the destination. A mount refuses the destination until the store has moved up, durably and with
 * `catalog.db` last. */
#pragma once

#include "base/io.h"

/* `destination` is an empty folder on a disk. Close `*workshop` with io_linux_close(). */
MUST_CHECK int workshop_open(struct io *destination, struct io **workshop);
/* The store in the workshop must be closed. */
MUST_CHECK int workshop_deliver(struct io *destination, struct io *workshop);
