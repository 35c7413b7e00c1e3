/* Interleaves transactions that change the tree, and checks after every commit that it is whole.
 * TANDEMFS_RUNS says how many seeds it tries; TANDEMFS_TRACE=1 prints every step. */
#include "tests/unit/support/tree_work.h"

enum {
    TRANSACTIONS = 3,
    STEPS = 300,
    ANY_LEVEL = -1,
};

struct trial {
    struct fixture fixture;
    uint64_t random;
    int level;
    struct tree trees[TRANSACTIONS];
    struct buffer story;
    uint64_t commits;
    uint64_t conflicts;
};

static void end(struct trial *trial, struct tree *tree)
{
    int error = tree_commit(tree);
    CHECK(error == 0 || error == -EBUSY);
    buffer_append_text(&trial->story, error ? " conflict: " : " commit");
    size_t told = trial->story.size;
    if (error)
        tree_explain_conflict(tree, &trial->story);
    CHECK(!error || trial->story.size > told);
    ++*(error ? &trial->conflicts : &trial->commits);
    tree_end(tree);
}

static void start(struct trial *trial, struct tree *tree)
{
    int level = trial->level == ANY_LEVEL ? (int)random_below(&trial->random, 3) : trial->level;
    buffer_printf(&trial->story, " begin at level %d", level);
    CHECK_OK(tree_begin(tree, trial->fixture.manager, TXN_AT_NEWEST, level));
}

static void change(struct trial *trial, struct tree *tree)
{
    txn_refresh(tree->txn);
    int error = tree_work_change(tree, &trial->random, &trial->story);
    /* Other commits can take away what such a transaction builds on, or tie it into a loop. */
    if (txn_level(tree->txn) != TXN_READ_COMMITTED || (error != -ENOENT && error != -ELOOP))
        CHECK_OK(error);
    if (error)
        buffer_printf(&trial->story, " error %d", error);
}

static void work_alone(struct trial *trial)
{
    struct tree tree;
    if (one_in(&trial->random, 4)) {
        buffer_append_text(&trial->story, " move a table");
        CHECK_OK(tree_work_move_table(trial->fixture.manager, &trial->random));
        return;
    }
    CHECK_OK(tree_begin(&tree, trial->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    change(trial, &tree);
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
}

static void step(struct trial *trial)
{
    size_t number = random_below(&trial->random, TRANSACTIONS + 1);
    struct tree *tree = &trial->trees[number % TRANSACTIONS];
    uint64_t commits = trial->commits;
    buffer_reset(&trial->story);
    buffer_printf(&trial->story, "%zu:", number);
    if (number == TRANSACTIONS)
        work_alone(trial);
    else if (!tree->txn)
        start(trial, tree);
    else if (one_in(&trial->random, 4))
        end(trial, tree);
    else
        change(trial, tree);
    if (test_setting("TANDEMFS_TRACE", 0))
        print_message("%s\n", buffer_text(&trial->story));
    if (number == TRANSACTIONS || trial->commits > commits)
        whole_tree_check(&trial->fixture);
    if (one_in(&trial->random, 20)) {
        CHECK_OK(fixture_flush(&trial->fixture));
        CHECK_OK(manager_collect(trial->fixture.manager));
    }
}

static void run_at(int level)
{
    struct trial trial = {.level = level};
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 60); run++) {
        trial.random = test_seed(run);
        fixture_init(&trial.fixture, trial.random);
        trial.fixture.options.spill_bytes = trial.random % 3 ? 0 : 8 * KIB;
        tree_work_start(&trial.fixture);
        for (int i = 0; i < STEPS; i++)
            step(&trial);
        for (size_t i = 0; i < TRANSACTIONS; i++)
            tree_end(&trial.trees[i]);
        CHECK_EQUAL(fixture_counter(&trial.fixture, "uncommitted.bytes"), 0);
        CHECK_OK(store_save_catalog(trial.fixture.store));
        fixture_crash(&trial.fixture);
        whole_tree_check(&trial.fixture);
        fixture_free(&trial.fixture);
    }
    CHECK(trial.commits > 0 && trial.conflicts > 0);
    buffer_free(&trial.story);
}

TEST(the_tree_stays_whole_under_serializable)
{
    run_at(TXN_SERIALIZABLE);
}

TEST(the_tree_stays_whole_under_snapshot)
{
    run_at(TXN_SNAPSHOT);
}

TEST(the_tree_stays_whole_under_read_committed)
{
    run_at(TXN_READ_COMMITTED);
}

TEST(the_tree_stays_whole_under_mixed_levels)
{
    run_at(ANY_LEVEL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_tree_stays_whole_under_serializable),
        cmocka_unit_test(the_tree_stays_whole_under_snapshot),
        cmocka_unit_test(the_tree_stays_whole_under_read_committed),
        cmocka_unit_test(the_tree_stays_whole_under_mixed_levels),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
