/* Drafts against a plain array of bytes. */
#include <stdlib.h>

#include "fs/tree/draft.h"
#include "tests/unit/support/fixture.h"

enum {
    REACH = 3 * CHUNK_SIZE,
    CHANGES_MAX = 12,
    ROOM = (CHANGES_MAX + 2) * REACH,
};

struct array {
    size_t size;
    uint8_t bytes[ROOM]; /* zero beyond the size */
};

struct trial {
    struct fixture fixture;
    struct tree tree;
    struct entry entry;
    struct draft draft;
    struct array expected;
    uint64_t random;
};

static size_t random_size(struct trial *trial)
{
    uint64_t *random = &trial->random;
    return one_in(random, 8) ? 0 : random_below(random, one_in(random, 2) ? INLINE_MAX : REACH);
}

static struct slice write_expected(struct trial *trial, size_t offset, size_t size)
{
    trial->expected.size = max_u64(trial->expected.size, offset + size);
    return fill_bytes(trial->expected.bytes + offset, size, random_next(&trial->random));
}

static void start(struct trial *trial, uint64_t seed)
{
    trial->random = seed;
    memset(&trial->expected, 0, sizeof trial->expected);
    trial->entry.attributes = (struct attributes){.ino = 9, .mode = S_IFREG, .content = 9};
    CHECK_OK(tree_begin(&trial->tree, trial->fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
    CHECK_OK(content_write(&trial->tree, BULK_TABLE, &trial->entry, 0,
                           write_expected(trial, 0, random_size(trial))));
    draft_init(&trial->draft, trial->fixture.manager);
}

static void change(struct trial *trial)
{
    struct array *expected = &trial->expected;
    uint64_t base_size = trial->entry.attributes.size, choice = random_below(&trial->random, 5);
    size_t offset = random_size(trial), size = 1 + random_size(trial);
    if (choice < 2) {
        CHECK_OK(
            draft_write(&trial->draft, base_size, offset, write_expected(trial, offset, size)));
    } else if (choice < 4) {
        CHECK_OK(
            draft_append(&trial->draft, base_size, write_expected(trial, expected->size, size)));
    } else {
        CHECK_OK(draft_resize(&trial->draft, base_size, offset));
        memset(expected->bytes + offset, 0, ROOM - offset);
        expected->size = offset;
    }
}

static void check_read(struct trial *trial)
{
    uint8_t actual[2 * REACH];
    size_t offset = random_below(&trial->random, trial->expected.size + 1);
    size_t size = min_u64(random_below(&trial->random, sizeof actual), ROOM - offset);
    CHECK_EQUAL(draft_size(&trial->draft, trial->entry.attributes.size), trial->expected.size);
    CHECK_OK(
        draft_read(&trial->draft, &trial->tree, BULK_TABLE, &trial->entry, offset, size, actual));
    CHECK(memcmp(actual, trial->expected.bytes + offset, size) == 0);
}

static void apply_and_end(struct trial *trial)
{
    uint8_t actual[ROOM];
    CHECK_OK(draft_apply(&trial->draft, &trial->tree, BULK_TABLE, &trial->entry));
    CHECK_EQUAL(trial->entry.attributes.size, trial->expected.size);
    CHECK_OK(content_read(&trial->tree, BULK_TABLE, &trial->entry, 0, ROOM, actual));
    CHECK(memcmp(actual, trial->expected.bytes, ROOM) == 0);
    draft_clear(&trial->draft);
    tree_end(&trial->tree);
    CHECK_EQUAL(fixture_counter(&trial->fixture, "uncommitted.bytes"), 0);
}

TEST(a_draft_reads_and_applies_as_its_changes_would)
{
    struct trial trial;
    fixture_init(&trial.fixture, 1);
    fixture_start(&trial.fixture);
    for (uint64_t run = 0; run < 2000; run++) {
        start(&trial, test_seed(run));
        for (uint64_t left = random_below(&trial.random, CHANGES_MAX); left > 0; left--) {
            change(&trial);
            check_read(&trial);
        }
        apply_and_end(&trial);
    }
    fixture_free(&trial.fixture);
}

/* Fills the draft beyond its end and cuts that off again, which makes it full but leaves it small.
 */
static void move_to_stage(struct trial *trial, uint64_t table)
{
    static const uint8_t filler[DRAFT_MEMORY];
    struct draft *draft = &trial->draft;
    CHECK_OK(draft_write(draft, 0, 0, write_expected(trial, 0, 1)));
    CHECK_OK(draft_write(draft, 0, ROOM, slice_of(filler, sizeof filler)));
    CHECK_OK(draft_resize(draft, 0, trial->expected.size));
    CHECK_OK(draft_make_room(draft, table));
    CHECK(stage_is_open(&draft->stage) && !draft_is_full(draft));
}

TEST(so_does_one_on_a_stage_for_any_table)
{
    struct trial trial;
    fixture_init(&trial.fixture, 1);
    fixture_start(&trial.fixture);
    for (uint64_t run = 0; run < 150; run++) {
        start(&trial, test_seed(run));
        memset(&trial.expected, 0, sizeof trial.expected);
        CHECK_OK(draft_resize(&trial.draft, trial.entry.attributes.size, 0));
        change(&trial);
        move_to_stage(&trial, one_in(&trial.random, 3) ? HOT_TABLE : BULK_TABLE);
        for (uint64_t left = random_below(&trial.random, CHANGES_MAX); left > 0; left--) {
            change(&trial);
            check_read(&trial);
        }
        apply_and_end(&trial);
    }
    fixture_free(&trial.fixture);
}

enum {
    LARGE = 6 * 1024 * 1024,
    LARGE_PIECE = LARGE / 16,
};

/* A writer goes on from the size that the draft has, as one that appends would. */
static int write_large(struct draft *draft, const uint8_t *bytes)
{
    int error = 0;
    for (uint64_t size; !error && (size = draft_size(draft, 0)) < LARGE;) {
        error = draft_make_room(draft, BULK_TABLE);
        if (!error)
            error =
                draft_append(draft, 0, slice_of(bytes + size, min_u64(LARGE_PIECE, LARGE - size)));
    }
    return error;
}

static int commit_draft(struct fixture *fixture, const struct draft *draft, struct entry *entry)
{
    struct tree tree;
    entry->attributes = (struct attributes){.ino = 9, .mode = S_IFREG, .content = 9};
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_ALONE, TXN_SNAPSHOT));
    int error = draft_apply(draft, &tree, BULK_TABLE, entry);
    if (!error)
        error = tree_commit(&tree);
    tree_end(&tree);
    return error ? error : fixture_flush(fixture);
}

static void check_stored(struct fixture *fixture, const struct entry *entry, const uint8_t *bytes)
{
    struct tree tree;
    uint8_t *actual = malloc(LARGE);
    CHECK(actual);
    CHECK_OK(tree_begin(&tree, fixture->manager, TXN_AT_DURABLE, TXN_SNAPSHOT));
    CHECK_EQUAL(entry->attributes.size, LARGE);
    CHECK_OK(content_read(&tree, BULK_TABLE, entry, 0, LARGE, actual));
    CHECK(memcmp(actual, bytes, LARGE) == 0);
    tree_end(&tree);
    free(actual);
}

/* Fails that step, or with 0 has the disk full during the first commit. Returns how many steps
 * there were until the commit was through, or 0 if the store has stopped. */
static uint64_t stage_and_commit(uint64_t step, const uint8_t *bytes)
{
    struct fixture fixture;
    struct draft draft;
    struct entry entry;
    test_note("failing step %" PRIu64, step);
    fixture_init(&fixture, test_seed(0));
    fixture_start(&fixture);
    struct sim *sim = fixture.sim;
    uint64_t capacity = sim->capacity;
    sim->steps = 0;
    sim->fail_at_step = step;
    draft_init(&draft, fixture.manager);
    CHECK_OK(draft_resize(&draft, 0, 0));
    if (write_large(&draft, bytes))
        CHECK_OK(write_large(&draft, bytes));
    CHECK(stage_is_open(&draft.stage));
    sim->capacity = step ? capacity : sim_used(sim, "");
    int error = commit_draft(&fixture, &draft, &entry);
    CHECK(step || error == -ENOSPC);
    sim->capacity = capacity;
    if (error && !fixture_counter(&fixture, "failed"))
        CHECK_OK(error = commit_draft(&fixture, &draft, &entry));
    uint64_t steps = error ? 0 : sim->steps;
    sim->fail_at_step = 0;
    draft_clear(&draft);
    fixture_crash(&fixture);
    if (!error)
        check_stored(&fixture, &entry, bytes);
    fixture_free(&fixture);
    return steps;
}

TEST(a_staged_draft_outlasts_a_failed_write_or_commit)
{
    uint8_t *bytes = malloc(LARGE);
    CHECK(bytes);
    uint64_t random = test_seed(0);
    fill_bytes(bytes, LARGE, random);
    CHECK(stage_and_commit(0, bytes) > 0);
    uint64_t steps = stage_and_commit(UINT64_MAX, bytes);
    CHECK(steps > 0);
    for (uint64_t step = 1; step <= steps; step += 1 + random_below(&random, step))
        stage_and_commit(step, bytes);
    free(bytes);
}

TEST(appends_follow_whatever_was_committed_meanwhile)
{
    struct trial trial;
    fixture_init(&trial.fixture, 1);
    fixture_start(&trial.fixture);
    for (uint64_t run = 0; run < 200; run++) {
        start(&trial, test_seed(run));
        size_t end = trial.expected.size, theirs = random_size(&trial);
        struct slice ours = write_expected(&trial, end + theirs, 1 + random_size(&trial));
        CHECK_OK(draft_append(&trial.draft, end, ours));
        CHECK_OK(content_write(&trial.tree, BULK_TABLE, &trial.entry, end,
                               write_expected(&trial, end, theirs)));
        check_read(&trial);
        apply_and_end(&trial);
    }
    fixture_free(&trial.fixture);
}

TEST(an_append_beyond_the_memory_limit_changes_nothing)
{
    struct trial trial;
    fixture_init(&trial.fixture, 1);
    fixture_start(&trial.fixture);
    start(&trial, test_seed(0));
    trial.fixture.manager->uncommitted_max = trial.fixture.manager->uncommitted + 3;
    CHECK_EQUAL(draft_append(&trial.draft, trial.expected.size, slice_text("four")), -ENOSPC);
    apply_and_end(&trial);
    fixture_free(&trial.fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_draft_reads_and_applies_as_its_changes_would),
        cmocka_unit_test(so_does_one_on_a_stage_for_any_table),
        cmocka_unit_test(a_staged_draft_outlasts_a_failed_write_or_commit),
        cmocka_unit_test(appends_follow_whatever_was_committed_meanwhile),
        cmocka_unit_test(an_append_beyond_the_memory_limit_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
