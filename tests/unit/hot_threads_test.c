/* Long and short readers of the hot engine, while keys are deleted, buried and written again.
 *
 * The keys form a ring. Commit T deletes key T % RING and writes the key WINDOW places further on,
 * so each reader can work out what it must see. */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

#include "tests/unit/support/hot_rig.h"

enum {
    RING = 1500,
    WINDOW = 1100,
    READERS = 3,
    LONG_LAG = 20, /* a snapshot this many commits old is a long one */
    ROUNDS = 120,
    COMMITS_PER_ROUND = 80,
};

static const engine_time NO_PIN = UINT64_MAX;

struct ring {
    struct hot_rig rig;
    pthread_mutex_t mutex; /* guards the pins */
    engine_time pins[READERS];
    _Atomic uint64_t collections;
    _Atomic bool done;
    _Atomic uint64_t scans_during_burial;
};

/* Reader 0 is short. Reader 1 is long and only reads. Reader 2 is long and asks what changed. */
struct reader {
    struct ring *ring;
    size_t role;
    uint64_t random;
    engine_time time;
    enum direction direction;
    uint64_t low; /* the keys that the scan has yet to pass */
    uint64_t high;
    bool reported[RING];
};

/* The last commit up to `time` that was `offset` places behind the key, or 0. */
static engine_time last_touch(engine_time time, uint64_t number, uint64_t offset)
{
    uint64_t ago = (time + offset + RING - number) % RING;
    return ago < time ? time - ago : 0;
}

static uint64_t stamp_at(engine_time time, uint64_t number)
{
    engine_time written = last_touch(time, number, WINDOW);
    return written > last_touch(time, number, 0) ? written : 0;
}

static void commit_next(struct hot_rig *rig)
{
    engine_time time = rig_now(rig) + 1;
    uint64_t deleted = time % RING, written = (time + WINDOW) % RING;
    rig_write(rig, min_u64(deleted, written), deleted < written ? 0 : time, 0);
    rig_write(rig, max_u64(deleted, written), deleted < written ? time : 0, 0);
    CHECK_OK(rig_commit(rig));
}

static int check_item(void *context, struct slice key, struct slice value)
{
    struct reader *reader = context;
    uint64_t number;
    do {
        INVARIANT(reader->low < reader->high);
        number = reader->direction == FORWARD ? reader->low++ : --reader->high;
    } while (!stamp_at(reader->time, number));
    INVARIANT(rig_number(key) == number && get_u64(value.data) == stamp_at(reader->time, number));
    if (one_in(&reader->random, 300))
        sched_yield();
    return 0;
}

static void check_scan(struct reader *reader)
{
    struct hot_rig *rig = &reader->ring->rig;
    uint64_t burials = rig_counter(rig, "hot.burials");
    reader->direction = one_in(&reader->random, 2) ? FORWARD : BACKWARD;
    reader->low = 0;
    reader->high = RING;
    INVARIANT(!rig->engine->ops->scan(rig->engine, reader->time, (struct range){0},
                                      reader->direction, check_item, reader));
    for (uint64_t number = reader->low; number < reader->high; number++)
        INVARIANT(!stamp_at(reader->time, number));
    reader->ring->scans_during_burial += rig_counter(rig, "hot.burials") > burials;
}

/* Asks for the keys that are being buried. */
static void check_gets(struct reader *reader)
{
    struct hot_rig *rig = &reader->ring->rig;
    for (int i = 0; i < 200; i++) {
        uint64_t number = (rig_now(rig) - random_below(&reader->random, 100)) % RING;
        INVARIANT(rig_read(rig, reader->time, number) == stamp_at(reader->time, number));
    }
}

static int note_change(void *context, struct slice key, UNUSED struct slice value)
{
    struct reader *reader = context;
    reader->reported[rig_number(key)] = true;
    if (one_in(&reader->random, 300))
        sched_yield();
    return 0;
}

static bool touched_between(engine_time since, engine_time until, uint64_t number)
{
    return max_u64(last_touch(until, number, 0), last_touch(until, number, WINDOW)) > since;
}

/* A commit that is under way may count or not. */
static void check_changes(struct reader *reader)
{
    struct hot_rig *rig = &reader->ring->rig;
    struct engine *engine = rig->engine;
    engine_time before = rig_now(rig);
    memset(reader->reported, 0, sizeof reader->reported);
    INVARIANT(
        !engine->ops->scan_changed(engine, reader->time, (struct range){0}, note_change, reader));
    for (uint64_t number = 0; number < RING; number++) {
        struct rig_key key;
        int changed = engine->ops->changed(engine, reader->time, rig_key(&key, number));
        if (touched_between(reader->time, before, number))
            INVARIANT(changed && reader->reported[number]);
        if (!touched_between(reader->time, rig_now(rig) + 1, number))
            INVARIANT(!changed && !reader->reported[number]);
    }
}

static void *read_ring(void *context)
{
    struct reader *reader = context;
    struct ring *ring = reader->ring;
    while (!ring->done) {
        pthread_mutex_lock(&ring->mutex);
        reader->time = ring->pins[reader->role] = rig_now(&ring->rig);
        pthread_mutex_unlock(&ring->mutex);
        engine_time end =
            reader->time + random_below(&reader->random, 3 * RING) * (reader->role > 0);
        do {
            check_scan(reader);
            check_gets(reader);
            if (reader->role != 1)
                check_changes(reader);
        } while (!ring->done && rig_now(&ring->rig) < end);
    }
    return NULL;
}

static void collect(struct ring *ring)
{
    engine_time pinned[READERS];
    pthread_mutex_lock(&ring->mutex);
    engine_time now = rig_now(&ring->rig);
    struct horizon horizon = {pinned, 0, now, now, now};
    for (size_t role = 0; role < READERS; role++) {
        engine_time pin = ring->pins[role];
        if (pin >= now)
            continue;
        pinned[horizon.pinned_count++] = pin;
        if (now - pin < LONG_LAG)
            horizon.watermark = min_u64(horizon.watermark, pin);
        if (role != 1)
            horizon.oldest_writer = min_u64(horizon.oldest_writer, pin);
    }
    pthread_mutex_unlock(&ring->mutex);
    qsort(pinned, horizon.pinned_count, sizeof *pinned, compare_u64);
    INVARIANT(!ring->rig.engine->ops->collect(ring->rig.engine, &horizon));
}

static void *collect_ring(void *context)
{
    struct ring *ring = context;
    while (!ring->done) {
        collect(ring);
        ring->collections++;
        sched_yield();
    }
    return NULL;
}

/* Keeps pace with the collector, so that burials are spread over the whole run. */
static void write_ring(struct ring *ring)
{
    uint64_t rounds = test_setting("TANDEMFS_RUNS", 1) * ROUNDS;
    for (uint64_t round = 0; round < rounds || ring->scans_during_burial < 20; round++) {
        uint64_t collections = ring->collections;
        for (int i = 0; i < COMMITS_PER_ROUND; i++)
            commit_next(&ring->rig);
        while (ring->collections == collections)
            nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
    }
    ring->done = true;
}

TEST(readers_neither_miss_nor_repeat_keys_that_are_being_buried)
{
    struct ring ring = {.mutex = PTHREAD_MUTEX_INITIALIZER, .pins = {NO_PIN, NO_PIN, NO_PIN}};
    struct reader readers[READERS];
    pthread_t threads[READERS + 1];
    uint64_t random = test_seed(0);
    rig_start(&ring.rig);
    while (rig_now(&ring.rig) < RING)
        commit_next(&ring.rig);
    for (size_t role = 0; role < READERS; role++) {
        readers[role] =
            (struct reader){.ring = &ring, .role = role, .random = random_next(&random)};
        CHECK_OK(pthread_create(&threads[role], NULL, read_ring, &readers[role]));
    }
    CHECK_OK(pthread_create(&threads[READERS], NULL, collect_ring, &ring));
    write_ring(&ring);
    for (size_t i = 0; i <= READERS; i++)
        CHECK_OK(pthread_join(threads[i], NULL));
    for (size_t role = 0; role < READERS; role++)
        ring.pins[role] = NO_PIN;
    collect(&ring);
    CHECK_EQUAL(rig_counter(&ring.rig, "hot.graveyard"), 0);
    CHECK_EQUAL(rig_counter(&ring.rig, "hot.keys"), WINDOW);
    rig_free(&ring.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_neither_miss_nor_repeat_keys_that_are_being_buried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
