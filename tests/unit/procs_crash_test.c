/* Cuts the power while procedures are replaced and called. Step N of the work stores version N of a
 * procedure if N is a multiple of three, and else calls it, which writes to both engines. So one
 * number says what the whole store must hold. */
#include <stdlib.h>

#include "fs/batch/batch.h"
#include "tests/unit/support/fixture.h"

enum {
    CRASHES_PER_STORE = 8,
    VERSION_EVERY = 3,
};

struct trial {
    struct fixture fixture;
    struct procs *procs;
    struct buffer lines;
    struct buffer replies;
    uint64_t random;
};

/* Returns the error of a line, or of making it durable if the trial `waits` for that. */
static int send(struct trial *trial, bool waits)
{
    struct manager *manager = trial->fixture.manager;
    struct batch_options options = {manager, &(struct caller){0}, &(struct quota){0},
                                    .keeps_replies = true, .procs = trial->procs};
    struct batch *batch;
    CHECK_OK(batch_open(&options, &batch));
    int error = batch_write(batch, buffer_slice(&trial->lines), (struct interruption){0});
    if (!error && waits)
        error = fixture_flush(&trial->fixture);
    batch_settle(batch, 0);
    buffer_reset(&trial->lines);
    buffer_reset(&trial->replies);
    buffer_append_slice(&trial->replies, batch_read(batch, SIZE_MAX));
    batch_close(batch);
    return error;
}

/* The blanks make some versions span several chunks. */
static void add_step(struct trial *trial, int step)
{
    if (step % VERSION_EVERY) {
        buffer_printf(&trial->lines, "call step %d\n", step);
        return;
    }
    buffer_printf(&trial->lines,
                  "put .procs/step local n = ... if n then db.put('hot/n', n) db.put('bulk/n', n) "
                  "else return %*d .. ' ' .. db.get('hot/n') .. ' ' .. db.get('bulk/n') end\n",
                  (int)random_below(&trial->random, 9000), step);
}

static void add_table(struct tree *tree, const char *name, enum engine_kind kind)
{
    struct place place = {ROOT_FOLDER, slice_text(name)};
    struct entry entry;
    CHECK_OK(tree_new_entry(tree, place, S_IFDIR | 0755, (struct owner){0}, &entry));
    CHECK_OK(tree_add(tree, place, &entry));
    CHECK_OK(txn_place_table(tree->txn, entry.attributes.ino, kind));
}

static void start(struct trial *trial)
{
    struct tree tree;
    fixture_init(&trial->fixture, trial->random);
    CHECK_OK(fixture_open(&trial->fixture));
    CHECK_OK(tree_begin(&tree, trial->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(tree_ensure_root(&tree, (struct owner){0}));
    CHECK_OK(tree_ensure_procs(&tree));
    add_table(&tree, "hot", ENGINE_HOT);
    add_table(&tree, "bulk", ENGINE_BULK);
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    add_step(trial, 0);
    add_step(trial, 1);
    CHECK_OK(send(trial, true));
}

/* Returns the last step that the store holds. */
static int check_store(struct trial *trial)
{
    buffer_append_text(&trial->lines, "call step\n");
    CHECK_OK(send(trial, false));
    char *rest = strchr(buffer_text(&trial->replies), '\n');
    CHECK(rest);
    long version = strtol(rest, &rest, 10), hot = strtol(rest, &rest, 10);
    CHECK_EQUAL(strtol(rest, &rest, 10), hot);
    CHECK(hot >= version - 1 && hot < version + VERSION_EVERY);
    return (int)(hot > version ? hot : version);
}

TEST(a_crash_leaves_whole_procedures_and_whole_calls)
{
    struct trial trial = {0};
    uint64_t losses = 0;
    CHECK_OK(procs_open(PROC_LIMITS, &trial.procs));
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 12); run++) {
        trial.random = test_seed(run);
        start(&trial);
        struct sim *sim = trial.fixture.sim;
        for (int crash = 0, step = 1; crash < CRASHES_PER_STORE; crash++) {
            int acknowledged = step, error = 0;
            sim->stop_at_change = sim->changes + 1 + random_below(&trial.random, 30);
            while (!error) {
                bool waits = one_in(&trial.random, 3);
                add_step(&trial, ++step);
                error = send(&trial, waits);
                acknowledged = waits && !error ? step : acknowledged;
                if (!error && one_in(&trial.random, 16))
                    error = store_checkpoint(trial.fixture.store, random_below(&trial.random, 2));
            }
            CHECK(sim->stopped);
            fixture_crash(&trial.fixture);
            int reached = check_store(&trial);
            CHECK(reached >= acknowledged && reached <= step);
            losses += reached < step;
            step = reached;
        }
        fixture_free(&trial.fixture);
    }
    CHECK(losses > 0);
    procs_close(trial.procs);
    buffer_free(&trial.lines);
    buffer_free(&trial.replies);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crash_leaves_whole_procedures_and_whole_calls),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
