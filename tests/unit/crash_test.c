/* Cuts the power at random changes of the disk. Each seed is the life of one store, from its
 * creation through a row of crashes. TANDEMFS_CRASHES says how many there are in all. */
#include "tests/unit/support/workload.h"

enum {
    CRASHES_PER_STORE = 10,
    /* With fewer crashes, chance could spare some activity. */
    CRASHES_FOR_COVERAGE = 1000,
};

struct tally {
    uint64_t crashes;
    uint64_t kills;
    uint64_t holes;
    uint64_t in_creation;
    uint64_t after_table_change; /* with one that was not acknowledged yet */
    uint64_t after_move;
    uint64_t with_layer; /* an instant commit was not absorbed yet */
    uint64_t during[ACTIVITY_COUNT];
};

static void plan_stop(struct workload *workload, uint64_t reach)
{
    struct sim *sim = workload->fixture.sim;
    sim->stop_at_change = sim->changes + 1 + random_below(&workload->random, reach);
}

/* Opens the store and works in it until the machine stops. Checkpoints make most of the changes, so
 * every other stop is planned for the logs' next writes. */
static void run_until_stopped(struct workload *workload, struct tally *tally)
{
    struct sim *sim = workload->fixture.sim;
    bool aims_at_logs = one_in(&workload->random, 2);
    if (!aims_at_logs)
        plan_stop(workload, one_in(&workload->random, 4) ? 24 : 240);
    int error = workload_open(workload);
    if (workload->fixture.store)
        tally->holes += fixture_counter(&workload->fixture, "recovery.dropped") > 0;
    uint64_t last[ACTIVITY_COUNT] = {0};
    while (!error && !sim->stopped) {
        if (aims_at_logs && one_in(&workload->random, 12)) {
            plan_stop(workload, 3);
            error = workload_do(workload, FLUSHING);
            sim->stop_at_change = 0;
        } else {
            error = workload_step(workload);
        }
        last[workload->activity] = workload->committed;
    }
    if (!sim->stopped)
        test_fail(__FILE__, __LINE__, "error %d with the power on: %s", error, sim->last_error);
    tally->during[workload->activity]++;
    tally->in_creation += !sim_names_find(&sim->names, "catalog.db");
    tally->after_table_change += last[CHANGING_TABLES] > workload->acknowledged;
    tally->after_move += last[MOVING_TABLE] > workload->acknowledged;
    if (workload->fixture.store)
        tally->with_layer += fixture_counter(&workload->fixture, "bulk.absorbing");
    fixture_kill(&workload->fixture);
}

/* A kill comes in between at times: recovery then reads what the next power cut can still undo. */
static uint64_t live_one_store(uint64_t seed, uint64_t crashes, struct tally *tally)
{
    struct workload *workload = workload_new(seed);
    while (crashes > 0) {
        run_until_stopped(workload, tally);
        bool only_killed = one_in(&workload->random, 6);
        (only_killed ? sim_restart : sim_power_cycle)(workload->fixture.sim);
        tally->kills += only_killed;
        tally->crashes += !only_killed;
        crashes -= !only_killed;
    }
    CHECK_OK(workload_open(workload));
    tally->holes += fixture_counter(&workload->fixture, "recovery.dropped") > 0;
    uint64_t digest = sim_digest(workload->fixture.sim);
    workload_free(workload);
    return digest;
}

static void print_tally(const struct tally *tally)
{
    print_message("%" PRIu64 " power cuts and %" PRIu64 " kills; %" PRIu64
                  " recoveries cut a cross-engine hole\n",
                  tally->crashes, tally->kills, tally->holes);
    print_message("during creation %" PRIu64 ", recovery %" PRIu64 ", log writes %" PRIu64
                  ", checkpoints %" PRIu64 ", catalog saves %" PRIu64 ", closing %" PRIu64 "\n",
                  tally->in_creation, tally->during[OPENING] - tally->in_creation,
                  tally->during[FLUSHING], tally->during[CHECKPOINTING],
                  tally->during[SAVING_CATALOG], tally->during[CLOSING]);
    print_message("with a table's creation or removal under way %" PRIu64 ", a move %" PRIu64
                  ", an instant commit %" PRIu64 "\n",
                  tally->after_table_change, tally->after_move, tally->with_layer);
}

TEST(every_crash_leaves_a_prefix_with_all_acknowledged_commits)
{
    uint64_t wanted = test_setting("TANDEMFS_CRASHES", 2000);
    struct tally tally = {0};
    for (uint64_t run = 0; tally.crashes < wanted; run++)
        live_one_store(test_seed(run), min_u64(CRASHES_PER_STORE, wanted - tally.crashes), &tally);
    print_tally(&tally);
    if (wanted < CRASHES_FOR_COVERAGE)
        return;
    CHECK(tally.holes >= wanted / 10);
    CHECK(tally.in_creation && tally.during[OPENING] > tally.in_creation);
    CHECK(tally.during[CHECKPOINTING] && tally.during[SAVING_CATALOG] && tally.during[CLOSING]);
    CHECK(tally.after_table_change && tally.after_move && tally.with_layer);
}

TEST(a_seed_replays_to_the_same_disk)
{
    struct tally tally = {0};
    uint64_t seed = test_seed(0), digest = live_one_store(seed, CRASHES_PER_STORE, &tally);
    CHECK(live_one_store(seed, CRASHES_PER_STORE, &tally) == digest);
    CHECK(live_one_store(seed + 1, CRASHES_PER_STORE, &tally) != digest);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_crash_leaves_a_prefix_with_all_acknowledged_commits),
        cmocka_unit_test(a_seed_replays_to_the_same_disk),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
