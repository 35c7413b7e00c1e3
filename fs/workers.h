/* The threads that read requests from the kernel and serve them.
 *
 * The kernel wakes a sleeping reader for every request, which costs more than most requests do. So
 * only about one thread for each core takes requests, and just one for a lone client. Another steps
 * in whenever all of those wait, so a request at the gate or on the disk holds up no other. */
#pragma once

#include "fs/fs.h"

/* `ended` is an eventfd, which is written when the kernel has closed the connection. */
MUST_CHECK int workers_start(struct fs *fs, int ended);
/* Waits for the requests in progress, serves the RELEASEs that are still queued, and frees all. */
void workers_stop(struct fs *fs);

/* Says that the calling thread is about to wait. Does nothing unless that is a worker. */
void workers_expect_wait(void);
