/* Keeps all work on the store out while a member of a cluster changes its role or its store.
 *
 * It comes before every lock. Whoever is inside must not wait for a request, not even by way of the
 * kernel: that may be waiting here. Thread-safe. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/common.h"

struct turnstile {
    bool is_used; /* if not, passing it costs nothing */
    _Atomic size_t inside;
    _Atomic bool is_shut;
    pthread_mutex_t mutex;
    pthread_cond_t opened;
};

void turnstile_init(struct turnstile *turnstile, bool is_used);
void turnstile_enter(struct turnstile *turnstile);
void turnstile_leave(struct turnstile *turnstile);

/* For one thread. After the first, it waits until nobody is `inside`. */
void turnstile_shut(struct turnstile *turnstile);
void turnstile_open(struct turnstile *turnstile);
