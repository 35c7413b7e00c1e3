/* Lets an exclusive transaction hold other writers' commits back.
 *
 * A writer enters before it commits, and before it takes any lock that a reader may want. Writers
 * and would-be holders are served in the order in which they came. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"
#include "base/list.h"

/* As `last_active`: it is at work, and not idle however long that takes. */
#define GATE_BUSY (UINT64_MAX / 2)

/* Stands for one transaction. A zeroed struct holds nothing. */
struct gate_ticket {
    _Atomic uint64_t last_active; /* clock_steady() */
};

/* Asked now and then during a wait, under the gate's mutex. True ends the wait with -EINTR. */
struct interruption {
    bool (*requested)(void *context);
    void *context;
};

struct gate {
    uint64_t patience; /* a holder that is idle for this long while others wait loses the gate */
    pthread_mutex_t mutex; /* guards the rest */
    struct gate_ticket *holder;
    size_t inside;
    struct list waiters;
};

void gate_init(struct gate *gate, uint64_t patience);

/* The holder's own `ticket`, which may be NULL, passes at once. Pair it with gate_leave(). */
MUST_CHECK int gate_enter(struct gate *gate, const struct gate_ticket *ticket,
                          struct interruption interruption);
void gate_leave(struct gate *gate);

/* Waits until the ticket holds the gate and no writer is inside. */
MUST_CHECK int gate_acquire(struct gate *gate, struct gate_ticket *ticket,
                            struct interruption interruption);
/* Does nothing unless the ticket holds the gate. */
void gate_release(struct gate *gate, const struct gate_ticket *ticket);
/* Takes the gate from whoever holds it. */
void gate_open(struct gate *gate);
bool gate_held_by(struct gate *gate, const struct gate_ticket *ticket);

/* Asks the interruption, for long work that does not wait at the gate. */
bool gate_is_interrupted(struct gate *gate, struct interruption interruption);
