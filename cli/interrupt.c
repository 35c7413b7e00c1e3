#include "cli/interrupt.h"

#include <pthread.h>

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE};

/* Global because a signal handler has no context. */
static volatile sig_atomic_t noted;

void interrupt_note(int number)
{
    noted = number;
}

void interrupt_signals(sigset_t *set)
{
    sigemptyset(set);
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++) {
        struct sigaction current;
        if (sigaction(ending_signals[i], NULL, &current) == 0 && current.sa_handler != SIG_IGN)
            sigaddset(set, ending_signals[i]);
    }
}

void interrupt_defer(void)
{
    sigset_t set;
    interrupt_signals(&set);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
}

void interrupt_allow(void)
{
    sigset_t set;
    interrupt_signals(&set);
    const struct sigaction action = {.sa_handler = interrupt_note};
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++) {
        if (sigismember(&set, ending_signals[i]))
            sigaction(ending_signals[i], &action, NULL);
    }
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

int interrupt_pending(void)
{
    sigset_t pending;
    sigpending(&pending);
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++) {
        if (sigismember(&pending, ending_signals[i]))
            return ending_signals[i];
    }
    return noted;
}

void interrupt_obey(void)
{
    int number = interrupt_pending();
    if (!number)
        return;
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    signal(number, SIG_DFL);
    raise(number);
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}
