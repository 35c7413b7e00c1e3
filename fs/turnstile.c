#include "fs/turnstile.h"

void turnstile_init(struct turnstile *turnstile, bool is_used)
{
    *turnstile = (struct turnstile){.is_used = is_used};
    pthread_mutex_init(&turnstile->mutex, NULL);
    pthread_cond_init(&turnstile->opened, NULL);
}

/* It counts itself before it looks, and the shutter looks after it has shut: one sees the other. */
void turnstile_enter(struct turnstile *turnstile)
{
    while (turnstile->is_used) {
        turnstile->inside++;
        if (!turnstile->is_shut)
            return;
        turnstile->inside--;
        pthread_mutex_lock(&turnstile->mutex);
        while (turnstile->is_shut)
            pthread_cond_wait(&turnstile->opened, &turnstile->mutex);
        pthread_mutex_unlock(&turnstile->mutex);
    }
}

void turnstile_leave(struct turnstile *turnstile)
{
    if (turnstile->is_used)
        turnstile->inside--;
}

void turnstile_shut(struct turnstile *turnstile)
{
    turnstile->is_shut = true;
}

void turnstile_open(struct turnstile *turnstile)
{
    pthread_mutex_lock(&turnstile->mutex);
    turnstile->is_shut = false;
    pthread_cond_broadcast(&turnstile->opened);
    pthread_mutex_unlock(&turnstile->mutex);
}
