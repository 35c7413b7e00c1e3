#include "txn/gate.h"

#define POLL_PAUSE (50 * MILLISECOND)

struct waiter {
    struct list link;
    pthread_cond_t turn;
    uint64_t since;
};

void gate_init(struct gate *gate, uint64_t patience)
{
    *gate = (struct gate){.patience = patience};
    pthread_mutex_init(&gate->mutex, NULL);
    list_init(&gate->waiters);
}

static void wake_first(struct gate *gate)
{
    if (!list_empty(&gate->waiters))
        pthread_cond_signal(&CONTAINER_OF(gate->waiters.next, struct waiter, link)->turn);
}

static bool is_turn_of(struct gate *gate, const struct waiter *waiter, bool alone)
{
    if (gate->waiters.next != &waiter->link)
        return false;
    if (gate->holder &&
        max_u64(gate->holder->last_active, waiter->since) + gate->patience <= clock_steady())
        gate->holder = NULL;
    return !gate->holder && !(alone && gate->inside);
}

static bool is_requested(struct interruption interruption)
{
    return interruption.requested && interruption.requested(interruption.context);
}

static int wait_for_turn(struct gate *gate, bool alone, struct interruption interruption)
{
    struct waiter waiter = {.turn = PTHREAD_COND_INITIALIZER, .since = clock_steady()};
    int error = 0;
    list_append(&gate->waiters, &waiter.link);
    while (!error && !is_turn_of(gate, &waiter, alone)) {
        if (is_requested(interruption))
            error = -EINTR;
        else
            clock_wait_until(&waiter.turn, &gate->mutex, clock_steady() + POLL_PAUSE);
    }
    list_remove(&waiter.link);
    pthread_cond_destroy(&waiter.turn);
    wake_first(gate);
    return error;
}

static bool is_open(const struct gate *gate)
{
    return !gate->holder && list_empty(&gate->waiters);
}

int gate_enter(struct gate *gate, const struct gate_ticket *ticket,
               struct interruption interruption)
{
    pthread_mutex_lock(&gate->mutex);
    bool passes = is_open(gate) || (ticket && gate->holder == ticket);
    int error = passes ? 0 : wait_for_turn(gate, false, interruption);
    gate->inside += !error;
    pthread_mutex_unlock(&gate->mutex);
    return error;
}

void gate_leave(struct gate *gate)
{
    pthread_mutex_lock(&gate->mutex);
    if (--gate->inside == 0)
        wake_first(gate);
    pthread_mutex_unlock(&gate->mutex);
}

int gate_acquire(struct gate *gate, struct gate_ticket *ticket, struct interruption interruption)
{
    pthread_mutex_lock(&gate->mutex);
    int error = gate->holder == ticket ? 0 : wait_for_turn(gate, true, interruption);
    if (!error) {
        ticket->last_active = clock_steady();
        gate->holder = ticket;
    }
    pthread_mutex_unlock(&gate->mutex);
    return error;
}

void gate_release(struct gate *gate, const struct gate_ticket *ticket)
{
    pthread_mutex_lock(&gate->mutex);
    if (gate->holder == ticket) {
        gate->holder = NULL;
        wake_first(gate);
    }
    pthread_mutex_unlock(&gate->mutex);
}

void gate_open(struct gate *gate)
{
    pthread_mutex_lock(&gate->mutex);
    gate->holder = NULL;
    wake_first(gate);
    pthread_mutex_unlock(&gate->mutex);
}

bool gate_held_by(struct gate *gate, const struct gate_ticket *ticket)
{
    pthread_mutex_lock(&gate->mutex);
    bool held = gate->holder == ticket;
    pthread_mutex_unlock(&gate->mutex);
    return held;
}

bool gate_is_interrupted(struct gate *gate, struct interruption interruption)
{
    pthread_mutex_lock(&gate->mutex);
    bool requested = is_requested(interruption);
    pthread_mutex_unlock(&gate->mutex);
    return requested;
}
