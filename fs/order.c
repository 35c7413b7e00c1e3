#include "fs/order.h"

#include <sched.h>
#include <unistd.h>

#include "base/clock.h"

/* The kernel withdraws a request whose process is killed, so a number may never come. */
#define GAP_PATIENCE (500 * MILLISECOND)

/* The lowest bit of a request's id marks interrupts. */
static uint64_t number_of(uint64_t unique)
{
    return unique / 2;
}

void order_expect(struct order *order)
{
    /* Read first: with none expected now, no RELEASE that matters is as old as this request. */
    uint64_t latest = order->latest;
    if (order->expected == 0)
        raise_to(&order->settled, latest);
    order->expected++;
}

void order_stop_expecting(struct order *order)
{
    order->expected--;
}

void order_pick_up(struct order *order, uint64_t unique)
{
    uint64_t number = number_of(unique);
    atomic_store_explicit(&order->picked_up[number % ORDER_WINDOW], number, memory_order_release);
    atomic_store_explicit(&order->latest, number, memory_order_relaxed);
}

static void pause_briefly(unsigned *attempts)
{
    if (++*attempts < 16)
        sched_yield();
    else
        usleep(50);
}

void order_wait(struct order *order, uint64_t unique)
{
    if (order->expected == 0)
        return;
    uint64_t mine = number_of(unique), deadline = clock_steady() + GAP_PATIENCE;
    uint64_t number = max_u64(order->settled + 1, mine - min_u64(mine, ORDER_WINDOW / 2));
    unsigned attempts = 0;
    while (number < mine) {
        if (order->picked_up[number % ORDER_WINDOW] >= number || number <= order->settled ||
            clock_steady() > deadline)
            number++;
        else
            pause_briefly(&attempts);
    }
    raise_to(&order->settled, mine);
    while (order->releasing > 0)
        pause_briefly(&attempts);
}

void order_note_commit(struct order *order, uint64_t anchor)
{
    raise_to(&order->commit, anchor);
}
