/* The reads and polls of `.changes` that wait. They hold no worker: one thread looks after all of
 * them, a few milliseconds apart, so that a busy store's changes go out in batches. */
#pragma once

#include <pthread.h>

#include "base/list.h"

struct changes_waiters {
    pthread_mutex_t mutex; /* guards the rest; taken after that of a handle */
    pthread_cond_t changed;
    struct list files;           /* those that may have somebody waiting */
    struct changes_file *served; /* the thread is at this one, and has let go of the mutex */
    bool started;
    bool stopping;
    pthread_t thread;
};

void changes_waiters_init(struct changes_waiters *waiters);
/* Once no worker runs: fails the reads that wait, and ends the thread. */
void changes_waiters_stop(struct changes_waiters *waiters);
