/* Time, in nanoseconds. */
#pragma once

#include <pthread.h>
#include <time.h>

#include "base/common.h"

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

/* For durations and deadlines: never goes back. */
static inline uint64_t clock_steady(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* For the times of records and folders. */
static inline struct timespec clock_wall(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

/* Waits for a signal on `condition`, but no longer than until clock_steady() reaches `deadline`. */
static inline void clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                    uint64_t deadline)
{
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};
    pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until);
}
