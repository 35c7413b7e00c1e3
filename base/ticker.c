#include "base/ticker.h"

#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

int thread_start(pthread_t *thread, const char *name, void *(*body)(void *argument), void *argument)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = -pthread_create(thread, NULL, body, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!error)
        pthread_setname_np(*thread, name);
    return error;
}

void thread_prefer_short_turns(void)
{
    /* The kernel's struct sched_attr, which this C library does not declare. */
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime, deadline, period;
    } attributes = {0};
    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) < 0 ||
        attributes.policy != SCHED_OTHER)
        return;
    attributes.runtime = 100 * MICROSECOND;
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void *tick(void *argument)
{
    struct ticker *ticker = argument;
    for (;;) {
        pthread_mutex_lock(&ticker->mutex);
        if (!ticker->stopping)
            clock_wait_until(&ticker->stop_requested, &ticker->mutex,
                             clock_steady() + ticker->pause);
        bool stopping = ticker->stopping;
        pthread_mutex_unlock(&ticker->mutex);
        if (stopping)
            return NULL;
        ticker->job(ticker->context);
    }
}

int ticker_start(struct ticker *ticker, const char *name, uint64_t pause,
                 void (*job)(void *context), void *context)
{
    *ticker = (struct ticker){.pause = pause, .job = job, .context = context};
    pthread_mutex_init(&ticker->mutex, NULL);
    pthread_cond_init(&ticker->stop_requested, NULL);
    int error = thread_start(&ticker->thread, name, tick, ticker);
    ticker->started = !error;
    return error;
}

void ticker_stop(struct ticker *ticker)
{
    if (!ticker->started)
        return;
    pthread_mutex_lock(&ticker->mutex);
    ticker->stopping = true;
    pthread_cond_signal(&ticker->stop_requested);
    pthread_mutex_unlock(&ticker->mutex);
    pthread_join(ticker->thread, NULL);
    ticker->started = false;
}
