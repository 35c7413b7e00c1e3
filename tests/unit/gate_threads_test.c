/* The gate of exclusive transactions. */
#include <sched.h>

#include "tests/unit/support/test.h"
#include "txn/gate.h"

#define FOREVER (1000000 * SECOND)

static const struct interruption never = {0};

static bool always(UNUSED void *context)
{
    return true;
}

/* Turns any wait into -EINTR. */
static const struct interruption at_once = {.requested = always};

static bool enters_at_once(struct gate *gate)
{
    return gate_enter(gate, NULL, at_once) == 0;
}

TEST(a_holder_keeps_out_all_writers_but_itself)
{
    struct gate gate;
    struct gate_ticket holder = {0}, other = {0};
    gate_init(&gate, FOREVER);
    CHECK_OK(gate_acquire(&gate, &holder, at_once));
    CHECK(!enters_at_once(&gate));
    CHECK_EQUAL(gate_enter(&gate, NULL, at_once), -EINTR);
    CHECK_EQUAL(gate_enter(&gate, &other, at_once), -EINTR);
    CHECK_EQUAL(gate_acquire(&gate, &other, at_once), -EINTR);
    CHECK_OK(gate_enter(&gate, &holder, at_once));
    gate_leave(&gate);
    gate_release(&gate, &other);
    CHECK(gate_held_by(&gate, &holder));
    gate_release(&gate, &holder);
    CHECK(enters_at_once(&gate));
}

TEST(acquiring_waits_for_the_writers_inside)
{
    struct gate gate;
    struct gate_ticket ticket = {0};
    gate_init(&gate, FOREVER);
    CHECK(enters_at_once(&gate) && enters_at_once(&gate));
    gate_leave(&gate);
    CHECK_EQUAL(gate_acquire(&gate, &ticket, at_once), -EINTR);
    gate_leave(&gate);
    CHECK_OK(gate_acquire(&gate, &ticket, at_once));
}

TEST(an_idle_holder_loses_the_gate_only_to_a_waiter)
{
    struct gate gate;
    struct gate_ticket holder = {0};
    gate_init(&gate, MILLISECOND);
    CHECK_OK(gate_acquire(&gate, &holder, never));
    holder.last_active = 0;
    CHECK(!enters_at_once(&gate));
    CHECK(gate_held_by(&gate, &holder));
    CHECK_OK(gate_enter(&gate, NULL, never));
    CHECK(!gate_held_by(&gate, &holder));
}

struct visitor {
    pthread_t thread;
    struct gate *gate;
    int *served; /* the gate alone guards it */
    int rank;
    bool exclusive;
    _Atomic bool waiting;
};

static bool note_waiting(void *context)
{
    ((struct visitor *)context)->waiting = true;
    return false;
}

static void *visit(void *argument)
{
    struct visitor *visitor = argument;
    struct gate_ticket ticket = {0};
    struct interruption interruption = {note_waiting, visitor};
    INVARIANT(!(visitor->exclusive ? gate_acquire(visitor->gate, &ticket, interruption)
                                   : gate_enter(visitor->gate, NULL, interruption)));
    visitor->rank = (*visitor->served)++;
    if (visitor->exclusive)
        gate_release(visitor->gate, &ticket);
    else
        gate_leave(visitor->gate);
    return NULL;
}

TEST(writers_and_holders_are_served_in_order)
{
    struct gate gate;
    struct visitor visitors[7];
    int served = 0;
    gate_init(&gate, FOREVER);
    CHECK(enters_at_once(&gate));
    for (size_t i = 0; i < COUNT_OF(visitors); i++) {
        visitors[i] = (struct visitor){.gate = &gate, .exclusive = i % 2 == 0, .served = &served};
        CHECK_OK(pthread_create(&visitors[i].thread, NULL, visit, &visitors[i]));
        while (!visitors[i].waiting)
            sched_yield();
    }
    gate_leave(&gate);
    for (size_t i = 0; i < COUNT_OF(visitors); i++)
        CHECK_OK(pthread_join(visitors[i].thread, NULL));
    for (size_t i = 0; i < COUNT_OF(visitors); i++)
        CHECK_EQUAL(visitors[i].rank, i);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_holder_keeps_out_all_writers_but_itself),
        cmocka_unit_test(acquiring_waits_for_the_writers_inside),
        cmocka_unit_test(an_idle_holder_loses_the_gate_only_to_a_waiter),
        cmocka_unit_test(writers_and_holders_are_served_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
