/* A FUSE daemon that does nothing but answer: what the kernel alone allows. It is a process of its
 * own, with a thread for each core, and it unmounts and ends when the benchmark does.
 *
 * Every number is the name of a file at its root. The kernel may cache names and attributes, but no
 * data, and sends no FLUSH. A write is thrown away, and a read gives zeros. */
#pragma once

#include <sys/types.h>

#include "base/common.h"

enum {
    EMPTY_DAEMON_LONGEST_READ = 4096
};

struct empty_daemon {
    pid_t pid;
    int lifeline; /* a socket: the daemon ends when this closes */
};

/* Returns once it is mounted on the folder `point`. Prints its failures. */
MUST_CHECK int empty_daemon_start(struct empty_daemon *daemon, const char *point);
void empty_daemon_stop(struct empty_daemon *daemon);
