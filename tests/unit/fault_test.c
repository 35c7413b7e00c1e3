/* Fails each step of the disk in turn. TANDEMFS_RUNS says how many seeds it tries. */
#include "tests/unit/support/fault_script.h"

static void fail_each_step(struct workload *prepared)
{
    uint64_t noticed = 0, step = 1;
    for (bool reached = true; reached; step++) {
        struct workload *workload = workload_clone(prepared, step);
        struct sim *sim = workload->fixture.sim;
        test_note("failing step %" PRIu64, step);
        sim->fail_at_step = step;
        int failures = fault_script_run(workload);
        reached = sim->steps >= step;
        CHECK(reached ? sim->last_error[0] : failures == 0);
        noticed += failures > 0;
        fault_script_check(workload, step % 2);
        workload_free(workload);
    }
    CHECK(noticed > step / 2);
    workload_free(prepared);
}

TEST(any_step_may_fail_in_a_new_store)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 1); run++)
        fail_each_step(workload_new(test_seed(run)));
}

TEST(any_step_may_fail_in_a_store_with_records)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 1); run++)
        fail_each_step(fault_script_prepare(test_seed(run)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_step_may_fail_in_a_new_store),
        cmocka_unit_test(any_step_may_fail_in_a_store_with_records),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
