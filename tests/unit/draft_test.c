/* Drafts against a plain array of bytes. */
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
        cmocka_unit_test(appends_follow_whatever_was_committed_meanwhile),
        cmocka_unit_test(an_append_beyond_the_memory_limit_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
