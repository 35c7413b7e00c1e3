/* The threads that read requests from the kernel and serve them. There is always one that is free,
 * so a request that waits at the gate or for a page holds up no other. */
#pragma once

#include "fs/fs.h"

struct workers;

/* `ended` is an eventfd, which is written when the kernel has closed the connection. */
MUST_CHECK int workers_start(struct fs *fs, int ended, struct workers **out);
/* Waits for the requests in progress, serves the RELEASEs that are still queued, and frees all. */
void workers_stop(struct workers *workers);
