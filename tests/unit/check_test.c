/* Checks and salvages of stores that stopped with tables in mid-move and commits in runs. */
#include <stdio.h>
#include <stdlib.h>

#include "check/check.h"
#include "tests/unit/support/tree_work.h"

enum {
    RECORDS = 12,
    RECORD_SIZE = 3 * CHUNK_SIZE,
};

struct trial {
    struct fixture fixture;
    uint64_t random;
    struct buffer original; /* descriptions */
    struct buffer salvaged;
    struct buffer problems;
    struct check_options options;
    struct check_result result;
};

static void note_problem(void *context, UNUSED enum report_level level, const char *message)
{
    buffer_printf(context, "%s\n", message);
}

static void start(struct trial *trial, uint64_t seed)
{
    const char *temporary = getenv("TMPDIR");
    *trial = (struct trial){.random = seed};
    trial->options = (struct check_options){
        .temporary = temporary ? temporary : "/tmp",
        .reporter = {note_problem, &trial->problems},
        .segment_blocks = 16,
    };
    fixture_init(&trial->fixture, seed);
    trial->fixture.options.spill_bytes = 8 * KIB;
    tree_work_start(&trial->fixture);
}

static void end(struct trial *trial)
{
    fixture_free(&trial->fixture);
    buffer_free(&trial->original);
    buffer_free(&trial->salvaged);
    buffer_free(&trial->problems);
}

static void stop(struct trial *trial)
{
    CHECK_OK(fixture_flush(&trial->fixture));
    fixture_kill(&trial->fixture);
    sim_power_cycle(trial->fixture.sim);
}

static uint64_t count_problems(struct trial *trial)
{
    struct sim *sim = trial->fixture.sim;
    uint64_t digest = sim_digest(sim);
    CHECK_OK(check_store(&sim->io, &trial->options, &trial->result));
    CHECK(sim_digest(sim) == digest);
    return trial->result.problems;
}

static void salvage(struct trial *trial, bool is_sealed)
{
    struct fixture saved;
    fixture_init(&saved, trial->random);
    CHECK_OK(
        check_salvage(&trial->fixture.sim->io, &saved.sim->io, &trial->options, &trial->result));
    CHECK_OK(fixture_open(&saved));
    whole_tree_describe(&saved, &trial->salvaged);
    if (is_sealed && trial->result.losses == 0)
        whole_tree_check(&saved);
    fixture_free(&saved);
}

static uint64_t count_in(struct buffer *text, const char *words)
{
    uint64_t count = 0;
    for (const char *rest = buffer_text(text); (rest = strstr(rest, words)); rest++)
        count++;
    return count;
}

static void change_at_random(struct trial *trial)
{
    struct tree tree;
    if (one_in(&trial->random, 3)) {
        CHECK_OK(tree_work_move_table(trial->fixture.manager, &trial->random));
        return;
    }
    CHECK_OK(tree_begin(&tree, trial->fixture.manager, TXN_ALONE, TXN_SNAPSHOT));
    CHECK_OK(tree_work_change(&tree, &trial->random, NULL));
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    if (one_in(&trial->random, 50))
        CHECK_OK(store_checkpoint(trial->fixture.store, random_below(&trial->random, 2)));
}

TEST(a_sound_store_passes_and_is_salvaged_whole)
{
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 12); run++) {
        struct trial trial;
        start(&trial, test_seed(run));
        for (int i = 0; i < 200; i++)
            change_at_random(&trial);
        whole_tree_describe(&trial.fixture, &trial.original);
        stop(&trial);
        CHECK_EQUAL(count_problems(&trial), 0);
        CHECK_EQUAL(trial.result.records, count_in(&trial.original, " record "));
        salvage(&trial, true);
        CHECK_EQUAL(trial.result.losses, 0);
        CHECK(strcmp(buffer_text(&trial.salvaged), buffer_text(&trial.original)) == 0);
        end(&trial);
    }
}

static uint64_t add(struct tree *tree, struct place place, mode_t type, uint64_t size)
{
    struct entry entry;
    uint8_t bytes[RECORD_SIZE];
    CHECK_OK(tree_new_entry(tree, place, type, (struct owner){0}, &entry));
    if (S_ISREG(type)) {
        CHECK_OK(content_write(tree, place.folder.table, &entry, 0,
                               fill_bytes(bytes, sizeof bytes, entry.attributes.ino)));
        whole_tree_seal(&entry, bytes);
        CHECK_OK(content_resize(tree, place.folder.table, &entry, size));
    }
    CHECK_OK(tree_add(tree, place, &entry));
    return entry.attributes.ino;
}

/* Makes a table that both checkpoints hold, and starts to move it to the engine `kind`. */
static struct table_move start_move(struct trial *trial, enum engine_kind kind, uint64_t size)
{
    struct fixture *fixture = &trial->fixture;
    struct tree tree;
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    uint64_t table = add(&tree, (struct place){ROOT_FOLDER, slice_text("t")}, S_IFDIR, 0);
    for (int i = 0; i < RECORDS; i++)
        add(&tree, (struct place){{table, table}, slice_of(&(char){(char)('a' + i)}, 1)}, S_IFREG,
            size);
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    CHECK_OK(fixture_move(fixture, table, !kind));
    for (int each = 0; each < ENGINE_COUNT; each++)
        CHECK_OK(store_checkpoint(fixture->store, each));
    struct table_move move = {fixture->manager, table, kind, .refusal = 0};
    CHECK_EQUAL(move_start(&move), 1);
    whole_tree_describe(fixture, &trial->original);
    return move;
}

static void take_steps(struct table_move *move, uint64_t count)
{
    for (int status = 1; status && count > 0; count--) {
        status = move_step(move);
        CHECK(status >= 0);
    }
}

TEST(a_key_in_both_engines_is_damage)
{
    struct trial trial;
    start(&trial, 1);
    struct table_move move = start_move(&trial, ENGINE_BULK, RECORD_SIZE);
    struct engine *bulk = trial.fixture.manager->engines[ENGINE_BULK];
    struct key key;
    struct buffer twin = {0};
    engine_time time;
    folder_key(&key, (struct folder){move.table, move.table}, TAG_TIMES);
    changes_append(&twin, &(struct change){key_slice(&key), slice_text("twin"), false});
    CHECK_OK(bulk->ops->pre_commit(bulk, buffer_slice(&twin), false, &time));
    CHECK_OK(bulk->ops->post_commit(bulk));
    CHECK_OK(store_checkpoint(trial.fixture.store, ENGINE_BULK));
    stop(&trial);
    CHECK_EQUAL(count_problems(&trial), 1);
    CHECK_EQUAL(count_in(&trial.problems, "of a moving table is in both engines"), 1);
    buffer_free(&twin);
    end(&trial);
}

TEST(a_table_that_is_too_much_for_the_hot_engine_is_salvaged_as_a_bulk_one)
{
    struct trial trial;
    start(&trial, 1);
    struct table_move move = start_move(&trial, ENGINE_HOT, HOT_RECORD_MAX + 1);
    take_steps(&move, 3);
    stop(&trial);
    salvage(&trial, false);
    CHECK_EQUAL(trial.result.losses, 0);
    CHECK_EQUAL(count_in(&trial.salvaged, "t bulk "), 1);
    CHECK_EQUAL(count_in(&trial.salvaged, " record "), RECORDS);
    end(&trial);
}

/* Returns how many of the table's records were kept. Each must be as it was. */
static uint64_t count_kept(struct trial *trial)
{
    uint64_t kept = 0;
    char *rest = (char *)buffer_text(&trial->salvaged);
    for (char *line; trial->salvaged.size && (line = strsep(&rest, "\n"));) {
        if (strncmp(line, "t/", 2) != 0)
            continue;
        CHECK_EQUAL(count_in(&trial->original, line), 1);
        kept++;
    }
    return kept;
}

struct log_damage {
    struct sim *sim;
    const char *folder;
};

static int erase_segment(void *context, const char *name)
{
    struct log_damage *damage = context;
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", damage->folder, name);
    struct buffer *bytes = sim_bytes(damage->sim, path);
    if (bytes->size > IO_BLOCK)
        memset(bytes->data + IO_BLOCK, 0xff, bytes->size - IO_BLOCK);
    return 0;
}

static void damage_at_random(struct trial *trial)
{
    struct sim *sim = trial->fixture.sim;
    if (one_in(&trial->random, 3)) {
        struct buffer *pages = sim_bytes(sim, "bulk/pages");
        for (size_t at = 100; at < pages->size; at += IO_BLOCK)
            pages->data[at] ^= one_in(&trial->random, 16);
        return;
    }
    struct log_damage damage = {sim, one_in(&trial->random, 2) ? "hot/log" : "bulk/log"};
    CHECK_OK(io_list(&sim->io, damage.folder, erase_segment, &damage));
}

/* A chunk that is in neither engine would read as zeroes. */
TEST(damage_in_mid_move_never_leaves_a_wrong_record_or_a_silent_loss)
{
    uint64_t partial = 0;
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 60) || partial == 0; run++) {
        struct trial trial;
        CHECK(partial > 0 || run < 100);
        start(&trial, test_seed(run));
        struct table_move move = start_move(&trial, run % ENGINE_COUNT, RECORD_SIZE);
        for (int stage = 0; stage < 3; stage++) {
            take_steps(&move, random_below(&trial.random, UINT64_C(3) * RECORDS));
            CHECK_OK(fixture_flush(&trial.fixture));
            CHECK_OK(store_checkpoint(trial.fixture.store, random_below(&trial.random, 2)));
        }
        stop(&trial);
        damage_at_random(&trial);
        salvage(&trial, true);
        uint64_t kept = count_kept(&trial);
        CHECK(kept == RECORDS || trial.result.losses > 0);
        partial += kept > 0 && kept < RECORDS;
        end(&trial);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sound_store_passes_and_is_salvaged_whole),
        cmocka_unit_test(a_key_in_both_engines_is_damage),
        cmocka_unit_test(a_table_that_is_too_much_for_the_hot_engine_is_salvaged_as_a_bulk_one),
        cmocka_unit_test(damage_in_mid_move_never_leaves_a_wrong_record_or_a_silent_loss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
