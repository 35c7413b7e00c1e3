/* The hot engine by itself: its graveyard, its collector's work, and its memory. */
#include <pthread.h>
#include <sched.h>
#include <sys/types.h>

#include "engines/hot/hot_heap.h"
#include "tests/unit/support/hot_rig.h"

enum {
    QUEUE = 3000,
    COUNTER = 1000000000,
    BATCH = 500,
};

static const engine_time NEVER = UINT64_MAX;

/* The linker sends the engine's allocations here. While this is set, one in ten fails. */
static uint64_t *fault_random;

// NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names
void *__real_hot_heap_allocate(struct hot_heap *heap, size_t size);
void *__wrap_hot_heap_allocate(struct hot_heap *heap, size_t size);
void *__wrap_hot_heap_allocate(struct hot_heap *heap, size_t size)
{
    return fault_random && one_in(fault_random, 10) ? NULL : __real_hot_heap_allocate(heap, size);
}

/* The index's secret seed is the setting, so that a failure can be replayed. */
ssize_t __wrap_getrandom(void *bytes, size_t size, unsigned flags);
ssize_t __wrap_getrandom(void *bytes, size_t size, UNUSED unsigned flags)
{
    uint64_t seed = test_setting("TANDEMFS_SEED", 1);
    CHECK_EQUAL(size, sizeof seed);
    memcpy(bytes, &seed, size);
    return (ssize_t)size;
}
// NOLINTEND(bugprone-reserved-identifier)

/* Every pinned snapshot is a long one. */
static int collect(struct hot_rig *rig, const engine_time *pinned, size_t count,
                   engine_time oldest_writer)
{
    engine_time now = rig_now(rig);
    while (count && pinned[count - 1] == now)
        count--;
    struct horizon horizon = {pinned, count, now, now, min_u64(oldest_writer, now)};
    return rig->engine->ops->collect(rig->engine, &horizon);
}

static void write_run(struct hot_rig *rig, uint64_t first, uint64_t count, uint64_t stamp,
                      size_t padding)
{
    for (uint64_t done = 1; done <= count; done++) {
        rig_write(rig, first + done - 1, stamp, padding);
        if (done % BATCH == 0 || done == count)
            CHECK_OK(rig_commit(rig));
    }
}

static void check_empty(struct hot_rig *rig)
{
    CHECK_OK(collect(rig, NULL, 0, NEVER));
    CHECK_EQUAL(rig_counter(rig, "hot.keys"), 0);
    CHECK_EQUAL(rig_counter(rig, "hot.graveyard"), 0);
    CHECK_EQUAL(rig_counter(rig, "hot.bytes"), 0);
    CHECK_EQUAL(rig->engine->ops->checkpoint_cost(rig->engine), 0);
}

static int changed(struct hot_rig *rig, engine_time since, uint64_t number)
{
    struct rig_key key;
    return rig->engine->ops->changed(rig->engine, since, rig_key(&key, number));
}

/* Takes QUEUE entries off the head, appends as many, and counts them. */
static void turn_queue(struct hot_rig *rig, uint64_t head, engine_time pin, engine_time writer)
{
    for (uint64_t number = head; number < head + QUEUE; number++) {
        rig_write(rig, number, 0, 0);
        rig_write(rig, number + QUEUE, 2, 0);
        rig_write(rig, COUNTER, number + 1, 0);
        CHECK_OK(rig_commit(rig));
        if (number % 100 == 99)
            CHECK_OK(collect(rig, &pin, 1, writer));
    }
}

static engine_time start_queue(struct hot_rig *rig)
{
    rig_start(rig);
    write_run(rig, 0, QUEUE, 1, 0);
    return rig_now(rig);
}

static void end_queue(struct hot_rig *rig, uint64_t head)
{
    write_run(rig, head, QUEUE, 0, 0);
    write_run(rig, COUNTER, 1, 0, 0);
    check_empty(rig);
    rig_free(rig);
}

/* The heap levels off only slowly: a shard that grows past all others takes a slab of a new size.
 * So the run is long enough that a leak of one word in each turn would outgrow that allowance. */
TEST(a_queue_behind_a_long_reader_takes_no_more_memory_or_work_as_it_runs)
{
    enum {
        ROUNDS = 80,
        ALLOWANCE = (ROUNDS - 2) * QUEUE * 7,
    };
    struct hot_rig rig;
    engine_time pin = start_queue(&rig);
    turn_queue(&rig, 0, pin, NEVER);
    turn_queue(&rig, QUEUE, pin, NEVER);
    uint64_t bytes = rig_counter(&rig, "hot.bytes"), heap = rig_counter(&rig, "hot.heap_bytes");
    for (uint64_t round = 2; round < ROUNDS; round++) {
        uint64_t visits = rig_counter(&rig, "hot.collector_visits");
        turn_queue(&rig, round * QUEUE, pin, NEVER);
        CHECK_EQUAL(rig_counter(&rig, "hot.collector_visits") - visits, QUEUE + QUEUE / 100);
        CHECK_EQUAL(rig_counter(&rig, "hot.keys"), QUEUE + 1);
        CHECK_EQUAL(rig_counter(&rig, "hot.graveyard"), QUEUE);
        CHECK(rig_counter(&rig, "hot.bytes") < bytes + bytes / 50);
        CHECK(rig_counter(&rig, "hot.heap_bytes") < heap + ALLOWANCE);
    }
    for (uint64_t number = 0; number < 2 * QUEUE; number++)
        CHECK_EQUAL(rig_read(&rig, pin, number), number < QUEUE);
    end_queue(&rig, (uint64_t)ROUNDS * QUEUE);
}

TEST(a_long_writer_learns_of_buried_keys_that_it_never_saw)
{
    struct hot_rig rig;
    engine_time pin = start_queue(&rig);
    turn_queue(&rig, 0, pin, pin);
    turn_queue(&rig, QUEUE, pin, pin);
    CHECK_EQUAL(rig_counter(&rig, "hot.keys"), QUEUE + 1);
    CHECK_EQUAL(rig_counter(&rig, "hot.graveyard"), 2 * QUEUE);
    for (uint64_t number = 0; number < 4 * QUEUE; number++)
        CHECK_EQUAL(changed(&rig, pin, number), number < 3 * QUEUE);
    CHECK_OK(collect(&rig, &pin, 1, NEVER));
    CHECK_EQUAL(rig_counter(&rig, "hot.graveyard"), QUEUE);
    end_queue(&rig, 2 * QUEUE);
}

TEST(a_key_that_a_short_snapshot_sees_is_not_buried)
{
    struct hot_rig rig;
    engine_time pin = start_queue(&rig);
    write_run(&rig, 0, QUEUE, 0, 0);
    struct horizon horizon = {&pin, 1, rig_now(&rig), pin, pin};
    CHECK_OK(rig.engine->ops->collect(rig.engine, &horizon));
    CHECK_EQUAL(rig_counter(&rig, "hot.burials"), 0);
    CHECK_OK(collect(&rig, &pin, 1, pin));
    CHECK_EQUAL(rig_counter(&rig, "hot.burials"), QUEUE);
    end_queue(&rig, 0);
}

TEST(the_end_of_a_snapshot_costs_only_what_it_kept)
{
    struct hot_rig rig;
    engine_time pins[2] = {start_queue(&rig)};
    write_run(&rig, 0, QUEUE, 2, 0);
    CHECK_OK(collect(&rig, pins, 1, NEVER));
    uint64_t bytes = rig_counter(&rig, "hot.bytes");
    uint64_t visits = rig_counter(&rig, "hot.collector_visits");
    pins[1] = rig_now(&rig);
    write_run(&rig, 0, 10, 3, 0);
    CHECK_OK(collect(&rig, pins, 2, NEVER));
    CHECK(rig_counter(&rig, "hot.bytes") > bytes);
    CHECK_OK(collect(&rig, pins, 1, NEVER));
    CHECK_EQUAL(rig_counter(&rig, "hot.bytes"), bytes);
    CHECK_EQUAL(rig_counter(&rig, "hot.collector_visits") - visits, 2 * 10);
    end_queue(&rig, 0);
}

/* A scan of the queue, which buries all of it after some steps. */
struct interrupted {
    struct hot_rig rig;
    engine_time pin;
    enum direction direction;
    uint64_t visits;
    uint64_t burial_at;
    pthread_t collector; /* it waits for the scan's epoch */
};

static void *collect_behind_scan(void *context)
{
    struct interrupted *scan = context;
    INVARIANT(!collect(&scan->rig, &scan->pin, 1, NEVER));
    return NULL;
}

static int visit_and_bury(void *context, struct slice key, UNUSED struct slice value)
{
    struct interrupted *scan = context;
    CHECK_EQUAL(rig_number(key),
                scan->direction == FORWARD ? scan->visits : QUEUE - 1 - scan->visits);
    if (scan->visits++ == scan->burial_at) {
        CHECK_OK(pthread_create(&scan->collector, NULL, collect_behind_scan, scan));
        while (rig_counter(&scan->rig, "hot.keys"))
            sched_yield();
    }
    return 0;
}

TEST(a_snapshot_may_become_long_in_the_middle_of_its_scan)
{
    static const uint64_t steps[] = {0, 1, 1022, 1023, 1024, QUEUE - 2};
    for (size_t i = 0; i < 2 * COUNT_OF(steps); i++) {
        struct interrupted scan = {.direction = i % 2, .burial_at = steps[i / 2]};
        scan.pin = start_queue(&scan.rig);
        write_run(&scan.rig, 0, QUEUE, 0, 0);
        CHECK_OK(scan.rig.engine->ops->scan(scan.rig.engine, scan.pin, (struct range){0},
                                            scan.direction, visit_and_bury, &scan));
        CHECK_OK(pthread_join(scan.collector, NULL));
        CHECK_EQUAL(scan.visits, QUEUE);
        end_queue(&scan.rig, 0);
    }
}

TEST(a_checkpoint_holds_keys_that_were_buried_meanwhile_and_costs_what_it_said)
{
    struct hot_rig rig;
    start_queue(&rig);
    for (uint64_t number = 0; number < QUEUE; number += 3)
        write_run(&rig, number, 1, 1, number % 1000);
    engine_time pin = rig_now(&rig);
    uint64_t cost = rig.engine->ops->checkpoint_cost(rig.engine);
    CHECK_OK(rig.engine->ops->checkpoint_begin(rig.engine));
    turn_queue(&rig, 0, pin, NEVER);
    uint64_t size = rig_save(&rig, pin);
    CHECK(size > cost && size < cost + 200);
    CHECK_OK(rig_reload(&rig));
    CHECK_EQUAL(rig.engine->ops->checkpoint_cost(rig.engine), cost);
    for (uint64_t number = 0; number < 2 * QUEUE; number++)
        CHECK_EQUAL(rig_read(&rig, rig_now(&rig), number), number < QUEUE);
    end_queue(&rig, 0);
}

TEST(a_key_takes_little_memory_and_gives_it_back)
{
    enum {
        KEYS = 100000,
        PADDING = 100,
    };
    struct hot_rig rig;
    rig_start(&rig);
    write_run(&rig, 0, KEYS, 1, PADDING);
    CHECK_OK(collect(&rig, NULL, 0, NEVER));
    uint64_t data = rig.engine->ops->checkpoint_cost(rig.engine) - 2 * KEYS;
    uint64_t bytes = rig_counter(&rig, "hot.bytes"), heap = rig_counter(&rig, "hot.heap_bytes");
    CHECK(bytes < data + 72 * KEYS);
    CHECK(heap > bytes - 6 * KEYS && heap < bytes + 6 * MIB);
    write_run(&rig, 0, KEYS, 0, 0);
    check_empty(&rig);
    CHECK(rig_counter(&rig, "hot.heap_bytes") < 6 * MIB);
    rig_free(&rig);
}

enum {
    FEW_KEYS = 150,
    PINS = 6,
};

/* The last state is the newest, and the others are pinned, oldest first. */
struct history {
    struct hot_rig rig;
    uint64_t random;
    engine_time times[PINS + 1];
    uint64_t stamps[PINS + 1][FEW_KEYS];
    engine_time changed[FEW_KEYS];
    uint64_t failures;
};

static void try_write(struct history *history)
{
    uint64_t *stamps = history->stamps[PINS];
    uint64_t first = random_below(&history->random, FEW_KEYS);
    uint64_t count = 1 + random_below(&history->random, min_u64(8, FEW_KEYS - first));
    engine_time time = history->times[PINS] + 1;
    uint64_t stamp = one_in(&history->random, 2) ? time : 0;
    for (uint64_t number = first; number < first + count; number++)
        rig_write(&history->rig, number, stamp, 0);
    int error = rig_commit(&history->rig);
    CHECK(!error || error == -ENOMEM);
    for (uint64_t number = first; !error && number < first + count; number++) {
        history->changed[number] = stamp || stamps[number] ? time : history->changed[number];
        stamps[number] = stamp;
    }
    history->times[PINS] += !error;
}

/* Ends one pin, and pins the newest state. */
static void replace_pin(struct history *history)
{
    size_t ended = random_below(&history->random, PINS), later = PINS - ended;
    memmove(&history->times[ended], &history->times[ended + 1], later * sizeof *history->times);
    memmove(history->stamps[ended], history->stamps[ended + 1], later * sizeof *history->stamps);
}

/* The younger half of the pins may write. */
static void collect_and_check(struct history *history)
{
    struct hot_rig *rig = &history->rig;
    int error = collect(rig, history->times, PINS, history->times[PINS / 2]);
    CHECK(!error || error == -ENOMEM);
    history->failures += error != 0;
    for (size_t pin = 0; pin <= PINS; pin++) {
        engine_time time = history->times[pin];
        for (uint64_t number = 0; number < FEW_KEYS; number++) {
            CHECK_EQUAL(rig_read(rig, time, number), history->stamps[pin][number]);
            CHECK(pin < PINS / 2 || history->changed[number] <= time || changed(rig, time, number));
        }
    }
}

TEST(keys_are_buried_again_and_again_while_allocations_fail)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 2); run++) {
        struct history history = {.random = test_seed(run)};
        rig_start(&history.rig);
        fault_random = &history.random;
        for (int step = 0; step < 8000; step++) {
            try_write(&history);
            if (one_in(&history.random, 30))
                replace_pin(&history);
            if (one_in(&history.random, 20))
                collect_and_check(&history);
        }
        fault_random = NULL;
        CHECK(history.failures > 20 && rig_counter(&history.rig, "hot.burials") > 4 * FEW_KEYS);
        write_run(&history.rig, 0, FEW_KEYS, 0, 0);
        check_empty(&history.rig);
        rig_free(&history.rig);
    }
}

TEST(loading_a_checkpoint_may_fail_for_memory)
{
    struct hot_rig rig;
    uint64_t random = test_seed(0), failures = 0;
    rig_start(&rig);
    write_run(&rig, 0, 8, 1, 0);
    CHECK_OK(rig.engine->ops->checkpoint_begin(rig.engine));
    rig_save(&rig, rig_now(&rig));
    for (int attempt = 0; attempt < 200; attempt++) {
        fault_random = &random;
        int error = rig_reload(&rig);
        fault_random = NULL;
        CHECK(!error || error == -ENOMEM);
        failures += error != 0;
        for (uint64_t number = 0; number < 8; number++)
            CHECK_EQUAL(rig_read(&rig, rig_now(&rig), number), 1);
    }
    CHECK(failures > 100);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_queue_behind_a_long_reader_takes_no_more_memory_or_work_as_it_runs),
        cmocka_unit_test(a_long_writer_learns_of_buried_keys_that_it_never_saw),
        cmocka_unit_test(a_key_that_a_short_snapshot_sees_is_not_buried),
        cmocka_unit_test(the_end_of_a_snapshot_costs_only_what_it_kept),
        cmocka_unit_test(a_snapshot_may_become_long_in_the_middle_of_its_scan),
        cmocka_unit_test(a_checkpoint_holds_keys_that_were_buried_meanwhile_and_costs_what_it_said),
        cmocka_unit_test(a_key_takes_little_memory_and_gives_it_back),
        cmocka_unit_test(keys_are_buried_again_and_again_while_allocations_fail),
        cmocka_unit_test(loading_a_checkpoint_may_fail_for_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
