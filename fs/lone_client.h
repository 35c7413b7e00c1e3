/* Tells when one thread makes request after request, and nobody else makes any.
 *
 * Such a client spends most of its time waiting for a worker to wake up, so one worker watches for
 * its next request instead of sleeping. With more clients that would only take a core from them.
 * Thread-safe; a race costs no more than a wrong guess. */
#pragma once

#include <stdatomic.h>

#include "base/common.h"

/* A zeroed struct has seen nobody. */
struct lone_client {
    _Atomic uint32_t thread;
    _Atomic uint32_t streak; /* of its requests */
    _Atomic uint32_t misses; /* spins in a row that were in vain */
};

/* `thread` is 0 for the kernel's own requests. */
void lone_client_note(struct lone_client *client, uint32_t thread);
bool lone_client_is_present(const struct lone_client *client);

/* Spins until `device` is readable, but only for some microseconds, and not while the client waits
 * for one of `held_replies`. A client that stays away may be waiting for this very core. It has to
 * start a new streak, twice as long after each miss. */
void lone_client_await(struct lone_client *client, int device, const _Atomic size_t *held_replies);
