#include "tests/unit/support/fault_script.h"

static const enum activity script[] = {
    WRITING,  WRITING,       FLUSHING,        KEEPING_UP, MOVING_TABLE,   WRITING,
    FLUSHING, CHECKPOINTING, CHANGING_TABLES, FLUSHING,   SAVING_CATALOG, COLLECTING,
    WRITING,  MOVING_TABLE,  CHECKPOINTING,   WRITING,    CLOSING,
};

struct workload *fault_script_prepare(uint64_t seed)
{
    struct workload *workload = workload_new(seed);
    CHECK_OK(workload_open(workload));
    for (int i = 0; i < 60; i++) {
        CHECK_OK(workload_do(workload, WRITING));
        if (i == 40 || i == 50)
            CHECK_OK(store_checkpoint(workload->fixture.store, i == 40 ? ENGINE_HOT : ENGINE_BULK));
        if (i % 4 == 3)
            CHECK_OK(workload_do(workload, FLUSHING));
    }
    fixture_kill(&workload->fixture);
    return workload;
}

static void check_after_failure(struct workload *workload)
{
    struct sim *sim = workload->fixture.sim;
    if (sim->sync_failed)
        CHECK_EQUAL(workload_do(workload, WRITING), -EIO);
    int error = workload_verify(workload);
    /* Pages that the pool had given to the disk are gone if that sync was theirs. */
    if (!sim->sync_failed || !strstr(sim->last_error, "bulk/pages is damaged"))
        CHECK_OK(error);
}

int fault_script_run(struct workload *workload)
{
    int failures = workload_open(workload) != 0;
    for (size_t i = 0; workload->fixture.store && i < COUNT_OF(script); i++) {
        int error = workload_do(workload, script[i]);
        failures += error != 0;
        if (script[i] == CLOSING && workload->fixture.sim->sync_failed)
            CHECK_EQUAL(error, -EIO);
        if (workload->fixture.store && (error || workload->fixture.sim->sync_failed))
            check_after_failure(workload);
    }
    return failures;
}

void fault_script_check(struct workload *workload, bool cuts_power)
{
    fixture_kill(&workload->fixture);
    (cuts_power ? sim_power_cycle : sim_restart)(workload->fixture.sim);
    CHECK_OK(workload_open(workload));
    CHECK_OK(workload_do(workload, WRITING));
    CHECK_OK(workload_do(workload, FLUSHING));
    fixture_kill(&workload->fixture);
    sim_power_cycle(workload->fixture.sim);
    CHECK_OK(workload_open(workload));
}
