/* A consumer mirrors the tree from the change feed, while transactions at all levels meet, tables
 * move and the machine stops. TANDEMFS_RUNS says how many seeds it tries; TANDEMFS_TRACE=1 prints
 * every step. */
#include <stdlib.h>

#include "tests/unit/support/mirror.h"
#include "tests/unit/support/tree_work.h"

enum {
    TRANSACTIONS = 3,
    STOPS_PER_STORE = 6,
    STEPS_WITHOUT_STOP = 500,
};

struct trial {
    struct fixture fixture;
    uint64_t random;
    uint64_t levels; /* how many of them it uses */
    bool may_fall_behind;
    struct tree trees[TRANSACTIONS];
    struct follower *follower;
    struct mirror mirror;
    hot_time copied; /* the mirror's `told` starts after this */
    struct buffer story;

    uint64_t lines;
    uint64_t resumed_behind; /* restarts after which the mirror had something to catch up on */
    uint64_t fell_behind;
    uint64_t bodies;
};

static int follow(struct trial *trial)
{
    struct manager *manager = trial->fixture.manager;
    int error = mirror_follow(&trial->mirror, manager, trial->follower);
    if (error != -ERANGE)
        return error;
    CHECK(trial->may_fall_behind);
    trial->fell_behind++;
    error = mirror_copy(&trial->mirror, manager);
    if (error)
        return error;
    trial->copied = trial->mirror.cursor;
    error = follower_seek(trial->follower, trial->copied);
    /* Commits that are not durable yet may have pushed even the newest cursor out. */
    return error == -ERANGE ? 0 : error;
}

static int change(struct trial *trial, struct tree *tree)
{
    txn_refresh(tree->txn);
    int error = tree_work_change(tree, &trial->random, &trial->story);
    bool is_undermined =
        txn_level(tree->txn) == TXN_READ_COMMITTED && (error == -ENOENT || error == -ELOOP);
    if (error)
        tree_end(tree);
    return is_undermined ? 0 : error;
}

static int work(struct trial *trial, struct tree *tree)
{
    if (!tree->txn)
        return tree_begin(tree, trial->fixture.manager, TXN_AT_NEWEST,
                          random_below(&trial->random, trial->levels));
    if (!one_in(&trial->random, 5))
        return change(trial, tree);
    int error = tree_commit(tree);
    buffer_printf(&trial->story, " commit %" PRIu64 ": %d", txn_anchor(tree->txn).tick, error);
    tree_end(tree);
    return error == -EBUSY ? 0 : error;
}

static int work_alone(struct trial *trial)
{
    struct tree tree;
    CHECK_OK(tree_begin(&tree, trial->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    int error = 0;
    for (int left = one_in(&trial->random, 8) ? 40 : 1; !error && left > 0; left--)
        error = tree_work_change(&tree, &trial->random, &trial->story);
    if (!error)
        error = tree_commit(&tree);
    tree_end(&tree);
    return error;
}

static int step(struct trial *trial)
{
    struct fixture *fixture = &trial->fixture;
    uint64_t choice = random_below(&trial->random, 100);
    buffer_printf(&trial->story, "%" PRIu64 " in %" PRIu64 ":", choice, choice % TRANSACTIONS);
    if (choice < 63)
        return work(trial, &trial->trees[choice % TRANSACTIONS]);
    if (choice < 73)
        return work_alone(trial);
    if (choice < 76)
        return tree_work_move_table(fixture->manager, &trial->random);
    if (choice < 86)
        return fixture_flush(fixture);
    if (choice < 94)
        return follow(trial);
    if (choice < 97)
        return store_upkeep(fixture->store);
    return store_checkpoint(fixture->store, random_below(&trial->random, ENGINE_COUNT));
}

static int traced_step(struct trial *trial)
{
    buffer_reset(&trial->story);
    int error = step(trial);
    if (test_setting("TANDEMFS_TRACE", 0))
        print_message("%s\n", buffer_text(&trial->story));
    return error;
}

static int resume(struct trial *trial)
{
    int error = fixture_open(&trial->fixture);
    if (error)
        return error;
    struct manager *manager = trial->fixture.manager;
    CHECK(trial->mirror.cursor.tick <= manager_durable(manager).tick);
    trial->resumed_behind += trial->mirror.cursor.tick < manager_durable(manager).tick;
    CHECK_OK(follower_open(manager, NULL, &trial->follower));
    error = follower_seek(trial->follower, trial->mirror.cursor);
    CHECK(!error || (error == -ERANGE && trial->may_fall_behind));
    return 0;
}

static void stop(struct trial *trial)
{
    for (size_t i = 0; i < TRANSACTIONS; i++)
        tree_end(&trial->trees[i]);
    follower_close(trial->follower);
    trial->follower = NULL;
    fixture_kill(&trial->fixture);
}

/* Either the machine stops, or one call of the disk fails. */
static void run_until_stopped(struct trial *trial)
{
    struct sim *sim = trial->fixture.sim;
    uint64_t reach = one_in(&trial->random, 4) ? 24 : 240;
    bool fails = one_in(&trial->random, 4);
    if (fails)
        sim->fail_at_step = sim->steps + 1 + random_below(&trial->random, 4 * reach);
    else
        sim->stop_at_change = sim->changes + 1 + random_below(&trial->random, reach);
    int error = resume(trial);
    while (!error && !sim->stopped && (!fails || sim->steps < sim->fail_at_step))
        error = traced_step(trial);
    if (fails ? sim->steps < sim->fail_at_step : !sim->stopped)
        test_fail(__FILE__, __LINE__, "error %d with a sound disk: %s", error, sim->last_error);
    stop(trial);
    (one_in(&trial->random, 4) && !fails ? sim_restart : sim_power_cycle)(sim);
    sim->fail_at_step = 0;
}

/* What is kept must read again exactly as it did when it was new. */
static void check_history(struct trial *trial)
{
    struct buffer text = {0};
    hot_time oldest = feed_oldest(trial->fixture.manager->feed);
    hot_time start = {max_u64(oldest.tick, trial->copied.tick)};
    const char *told = buffer_text(&trial->mirror.told);
    while (*told && strtoull(told, NULL, 10) <= start.tick)
        told = strchr(told, '\n') + 1;
    CHECK(trial->may_fall_behind || oldest.tick == 0);
    CHECK_OK(follower_seek(trial->follower, start));
    CHECK_OK(follower_read(trial->follower, &text, SIZE_MAX));
    assert_string_equal(buffer_text(&text), told);
    for (; *told; told++)
        trial->lines += *told == '\n';
    buffer_free(&text);
}

/* Bodies of commits that were lost or dropped must not stay behind. */
static void check_files(struct trial *trial)
{
    const struct sim_name_table *names = &trial->fixture.sim->names.seen;
    uint64_t bytes = 0;
    for (const struct sim_name *name = names->names; name < names->names + names->count; name++) {
        if (strncmp(name->path, "bulk/feed/", strlen("bulk/feed/")) != 0)
            continue;
        bytes += name->node->file.bytes.size;
        trial->bodies += strstr(name->path, ".body") != NULL;
    }
    CHECK_EQUAL(bytes, fixture_counter(&trial->fixture, "changes.bytes"));
}

static void live_one_store(struct trial *trial, uint64_t seed, uint64_t keep_bytes, int stops)
{
    trial->random = seed;
    trial->levels = seed % 2 ? 3 : 2;
    trial->mirror = (struct mirror){.forgives_deletions = trial->levels == 3};
    trial->copied = (hot_time){0};
    fixture_init(&trial->fixture, seed);
    trial->fixture.options.changes_bytes = keep_bytes;
    trial->fixture.options.spill_bytes = seed % 3 ? 0 : 2 * KIB;
    tree_work_start(&trial->fixture);
    stop(trial);
    for (int i = 0; i < stops; i++)
        run_until_stopped(trial);
    CHECK_OK(resume(trial));
    check_files(trial);
    for (int i = 0; !stops && i < STEPS_WITHOUT_STOP; i++)
        CHECK_OK(traced_step(trial));
    CHECK_OK(fixture_flush(&trial->fixture));
    CHECK_OK(follow(trial));
    check_history(trial);
    stop(trial);
    mirror_free(&trial->mirror);
    buffer_free(&trial->story);
    fixture_free(&trial->fixture);
}

static bool has_met_all(const struct trial *trial)
{
    return trial->may_fall_behind ? trial->fell_behind > 0
                                  : trial->resumed_behind > 0 && trial->bodies > 0;
}

static struct trial run_with(uint64_t keep_bytes, int stops)
{
    struct trial trial = {.may_fall_behind = keep_bytes < 64 * KIB};
    uint64_t runs = test_setting("TANDEMFS_RUNS", 15);
    for (uint64_t run = 0;
         run < runs || (stops && !has_met_all(&trial) && run < RUNS_FOR_RARE_PATH); run++)
        live_one_store(&trial, test_seed(run), keep_bytes, stops);
    CHECK(trial.lines > 0);
    return trial;
}

TEST(the_lines_rebuild_the_tree_whatever_commits_between)
{
    run_with(64 * KIB, 0);
}

TEST(a_consumer_resumes_after_any_stop_with_no_gap_or_repeat)
{
    struct trial trial = run_with(64 * KIB, STOPS_PER_STORE);
    CHECK(trial.resumed_behind > 0 && trial.bodies > 0);
}

TEST(a_short_history_gives_erange_and_never_a_gap)
{
    CHECK(run_with(400, STOPS_PER_STORE).fell_behind > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_lines_rebuild_the_tree_whatever_commits_between),
        cmocka_unit_test(a_consumer_resumes_after_any_stop_with_no_gap_or_repeat),
        cmocka_unit_test(a_short_history_gives_erange_and_never_a_gap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
