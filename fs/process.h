/* The processes behind requests. A request names a thread, or 0 in another pid namespace. */
#pragma once

#include <sys/types.h>

#include "base/common.h"

/* The process that the thread belongs to; the thread itself if that cannot be learned. */
pid_t process_of(pid_t thread);

/* The usual 022 if it cannot be learned. */
mode_t process_umask(pid_t thread);

/* Whether the thread is closing its files because a signal has killed it. */
bool process_is_killed(pid_t thread);

/* Whether a signal that asks it to stop is waiting for the thread: one that is fatal, or that comes
 * from Ctrl-C and its like. True if that cannot be learned. */
bool process_is_told_to_stop(pid_t thread);

/* Remembers who wrote last, and looks its process up only when the thread changes. */
struct last_writer {
    pid_t thread;
    pid_t process;
};

static inline void last_writer_note(struct last_writer *writer, pid_t thread)
{
    if (writer->thread != thread)
        *writer = (struct last_writer){thread, process_of(thread)};
}
