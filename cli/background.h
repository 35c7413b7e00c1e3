/* Moves the daemon into the background, while its caller waits to hear how the start went. */
#pragma once

#include <stdatomic.h>

#include "base/report.h"

/* A zeroed struct is a daemon that stays in the foreground. */
struct background {
    bool forked;
    int caller; /* a socket to the waiting process */
    int null;   /* /dev/null */
    atomic_bool detached;
};

/* Forks. The child returns at once with `forked` set, and keeps only the standard descriptors. The
 * parent returns 0 after background_detach(), or an error once the child has exited without it. */
MUST_CHECK int background_fork(struct background *background);

/* In a forked child: leaves the caller's session and descriptors, and lets the caller return. */
void background_detach(struct background *background);

/* Writes to standard error until the daemon has detached, and then to syslog. */
struct reporter background_reporter(struct background *background);
