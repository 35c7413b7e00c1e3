/* A background thread that runs one job again and again, with a pause between runs. */
#pragma once

#include "base/clock.h"

/* A zeroed struct is a stopped ticker. */
struct ticker {
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t stop_requested;
    bool started;
    _Atomic bool stopping; /* a long job may look at this */
    uint64_t pause;
    void (*job)(void *context);
    void *context;
};

/* `name` shows in `top` and debuggers: at most 15 bytes. */
MUST_CHECK int ticker_start(struct ticker *ticker, const char *name, uint64_t pause,
                            void (*job)(void *context), void *context);
/* Waits for a run in progress. Does nothing to a stopped ticker. */
void ticker_stop(struct ticker *ticker);

/* Asks that the calling thread run soon after each wake-up, in short turns. It gets no larger share
 * of the processor. Kernels before 6.12 ignore it. */
void thread_prefer_short_turns(void);

/* Starts a named thread in which all signals are blocked. */
MUST_CHECK int thread_start(pthread_t *thread, const char *name, void *(*body)(void *argument),
                            void *argument);
