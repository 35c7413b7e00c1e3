/* One random test for both engines. TANDEMFS_RUNS says how many seeds it tries. */
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/io_linux.h"
#include "tests/unit/support/engine_model.h"
#include "tests/unit/support/fixture.h"

static void run_simulated(enum engine_kind kind, bool squeezes, bool spills)
{
    struct engine_tally tally = {0};
    uint64_t runs = test_setting("TANDEMFS_RUNS", 4);
    for (uint64_t run = 0; run < runs || (squeezes && !tally.postponed && run < RUNS_FOR_RARE_PATH);
         run++) {
        struct fixture fixture;
        uint64_t seed = test_seed(run);
        fixture_init(&fixture, seed);
        fixture.options.spill_bytes = spills ? 64 * KIB : GIB;
        fixture.store = engine_model_run(
            &(struct engine_trial){
                .io = &fixture.sim->io,
                .options = fixture.options,
                .kind = kind,
                .seed = seed,
                .key_count = seed % 2 || squeezes ? 1500 : 200,
                .squeezed = squeezes ? fixture.sim : NULL,
                .steps = squeezes || spills ? 1200 : 2500,
                .steps_per_restart = 400,
            },
            &tally);
        fixture_free(&fixture);
    }
    CHECK_EQUAL(tally.postponed > 0, squeezes);
    CHECK_EQUAL(tally.instant_commits > 0, spills);
    CHECK_EQUAL(tally.inlined > 0 && tally.buried > 0, kind == ENGINE_BULK);
}

TEST(the_hot_engine_follows_the_model)
{
    run_simulated(ENGINE_HOT, false, false);
}

TEST(the_bulk_engine_follows_the_model)
{
    run_simulated(ENGINE_BULK, false, false);
}

TEST(the_bulk_engine_follows_the_model_when_deleting_on_a_full_disk)
{
    run_simulated(ENGINE_BULK, true, false);
}

TEST(the_bulk_engine_follows_the_model_with_instant_commits)
{
    run_simulated(ENGINE_BULK, false, true);
}

static int make_folder(void **state)
{
    const char *parent = getenv("TMPDIR");
    char *folder;
    if (asprintf(&folder, "%s/tandemfs-engine-XXXXXX", parent ? parent : "/tmp") < 0)
        return -1;
    *state = folder;
    return mkdtemp(folder) ? 0 : -1;
}

static int remove_path(const char *path, UNUSED const struct stat *status, UNUSED int type,
                       UNUSED struct FTW *walk)
{
    return remove(path);
}

static int remove_folder(void **state)
{
    int status = nftw(*state, remove_path, 8, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return status;
}

static void print_report(UNUSED void *context, UNUSED enum report_level level, const char *message)
{
    print_message("%s\n", message);
}

static void run_on_disk(const char *folder, enum engine_kind kind)
{
    struct engine_trial trial = {
        .options = {.pool_bytes = 8 * MIB, .manual = true},
        .kind = kind,
        .seed = test_seed(0),
        .key_count = 23000,
        .starts_full = true,
        .steps = 1200,
        .steps_per_restart = 600,
    };
    CHECK_OK(io_linux_open(folder, (struct reporter){print_report, NULL}, &trial.io));
    struct fixture fixture = {.store = engine_model_run(&trial, &(struct engine_tally){0})};
    CHECK(fixture_counter(&fixture, kind == ENGINE_HOT ? "hot.bytes" : "bulk.bytes") >= 80 * MIB);
    CHECK_EQUAL(fixture_counter(&fixture, "pool.bytes"), 8 * MIB);
    CHECK(kind == ENGINE_HOT || fixture_counter(&fixture, "pool.evictions") > 10000);
    fixture_kill(&fixture);
    io_linux_close(trial.io);
}

static void the_hot_engine_holds_80_mib_on_a_real_disk(void **state)
{
    run_on_disk(*state, ENGINE_HOT);
}

static void the_bulk_engine_holds_ten_times_its_pool_on_a_real_disk(void **state)
{
    run_on_disk(*state, ENGINE_BULK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hot_engine_follows_the_model),
        cmocka_unit_test(the_bulk_engine_follows_the_model),
        cmocka_unit_test(the_bulk_engine_follows_the_model_when_deleting_on_a_full_disk),
        cmocka_unit_test(the_bulk_engine_follows_the_model_with_instant_commits),
        cmocka_unit_test_setup_teardown(the_hot_engine_holds_80_mib_on_a_real_disk, make_folder,
                                        remove_folder),
        cmocka_unit_test_setup_teardown(the_bulk_engine_holds_ten_times_its_pool_on_a_real_disk,
                                        make_folder, remove_folder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
