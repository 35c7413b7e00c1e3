/* What the change feed costs a commit, how much it keeps, and how it meets a full or damaged disk.
 */
#include <stdio.h>

#include "fs/tree/follower.h"
#include "tests/unit/support/tree_work.h"

#define FEED "bulk/feed/"

struct shop {
    struct fixture fixture;
    struct folder table;
    struct buffer text;
};

static struct place place_of(struct folder folder, const char *name)
{
    return (struct place){folder, slice_text(name)};
}

static struct folder make(struct tree *tree, struct folder folder, const char *name, mode_t type)
{
    struct entry entry;
    CHECK_OK(tree_new_entry(tree, place_of(folder, name), type | 0755, (struct owner){0}, &entry));
    CHECK_OK(tree_add(tree, place_of(folder, name), &entry));
    return subfolder(folder, entry.attributes.ino);
}

static void start(struct shop *shop, struct tree *tree)
{
    CHECK_OK(tree_begin(tree, shop->fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT));
}

/* Gives the commit's cursor. */
static uint64_t end(struct shop *shop, struct tree *tree)
{
    CHECK_OK(tree_commit(tree));
    tree_end(tree);
    CHECK_OK(fixture_flush(&shop->fixture));
    return manager_durable(shop->fixture.manager).tick;
}

/* The bulk table `t` is made by commit 2. */
static void open_shop(struct shop *shop, uint64_t keep_bytes, uint64_t spill_bytes)
{
    struct tree tree;
    *shop = (struct shop){0};
    fixture_init(&shop->fixture, 1);
    shop->fixture.options.changes_bytes = keep_bytes;
    shop->fixture.options.spill_bytes = spill_bytes;
    tree_work_start(&shop->fixture);
    start(shop, &tree);
    shop->table = make(&tree, ROOT_FOLDER, "t", S_IFDIR);
    CHECK_EQUAL(end(shop, &tree), 2);
}

static void close_shop(struct shop *shop)
{
    buffer_free(&shop->text);
    fixture_free(&shop->fixture);
}

static void change_records(struct shop *shop, struct tree *tree, int first, int count, bool removes)
{
    for (int number = first; number < first + count; number++) {
        char name[128];
        struct entry entry;
        snprintf(name, sizeof name, "%0100d", number);
        if (!removes) {
            make(tree, shop->table, name, S_IFREG);
            continue;
        }
        CHECK_OK(tree_find(tree, place_of(shop->table, name), &entry));
        CHECK_OK(tree_remove(tree, place_of(shop->table, name), &entry));
    }
}

static uint64_t put_records(struct shop *shop, int first, int count)
{
    struct tree tree;
    start(shop, &tree);
    change_records(shop, &tree, first, count, false);
    return end(shop, &tree);
}

/* Reads into `shop->text`, and returns the number of lines or an error. */
static int read_from(struct shop *shop, uint64_t cursor)
{
    struct follower *follower;
    buffer_reset(&shop->text);
    CHECK_OK(follower_open(shop->fixture.manager, NULL, &follower));
    int error = follower_seek(follower, (hot_time){cursor});
    if (!error)
        error = follower_read(follower, &shop->text, SIZE_MAX);
    follower_close(follower);
    int lines = 0;
    for (size_t i = 0; i < shop->text.size; i++)
        lines += shop->text.data[i] == '\n';
    return error ? error : lines;
}

TEST(a_commit_writes_no_more_often_for_the_feed)
{
    uint64_t changes[2];
    for (int on = 0; on < 2; on++) {
        struct shop shop;
        open_shop(&shop, on ? MIB : 0, 0);
        uint64_t before = shop.fixture.sim->changes;
        uint64_t hot_syncs = fixture_counter(&shop.fixture, "log.hot.syncs");
        for (int i = 0; i < 5; i++)
            put_records(&shop, i, 1);
        changes[on] = shop.fixture.sim->changes - before;
        CHECK_EQUAL(fixture_counter(&shop.fixture, "log.hot.syncs"), hot_syncs);
        CHECK_EQUAL(fixture_counter(&shop.fixture, "commits.bulk"), 5);
        close_shop(&shop);
    }
    CHECK_EQUAL(changes[1], changes[0]);
}

TEST(a_commit_is_told_only_once_it_is_durable)
{
    struct shop shop;
    struct tree tree;
    open_shop(&shop, 64, 0);
    start(&shop, &tree);
    make(&tree, shop.table, "a b", S_IFREG);
    CHECK_OK(tree_commit(&tree));
    tree_end(&tree);
    CHECK_OK(feed_upkeep(shop.fixture.manager->feed));
    CHECK_EQUAL(read_from(&shop, 2), 0);
    CHECK_EQUAL(read_from(&shop, 3), -ERANGE);
    CHECK_OK(fixture_flush(&shop.fixture));
    CHECK_EQUAL(read_from(&shop, 2), 2);
    assert_string_equal(buffer_text(&shop.text), "3 put \"t/a b\"\n3 commit\n");
    close_shop(&shop);
}

TEST(it_keeps_what_it_was_asked_to_and_little_more)
{
    struct shop shop;
    uint64_t keep = 32 * KIB, cursor = 0;
    open_shop(&shop, keep, 0);
    for (int i = 0; i < 200; i++) {
        cursor = put_records(&shop, 10 * i, 10);
        CHECK_OK(feed_upkeep(shop.fixture.manager->feed));
        CHECK(fixture_counter(&shop.fixture, "changes.bytes") < keep + keep / 2);
    }
    for (int restarted = 0; restarted < 2; restarted++) {
        uint64_t oldest = fixture_counter(&shop.fixture, "changes.oldest");
        CHECK(fixture_counter(&shop.fixture, "changes.bytes") >= keep);
        CHECK_EQUAL(read_from(&shop, oldest), 11 * (cursor - oldest));
        CHECK(shop.text.size >= keep);
        CHECK_EQUAL(read_from(&shop, oldest - 1), -ERANGE);
        fixture_crash(&shop.fixture);
    }
    close_shop(&shop);
}

TEST(a_large_note_leaves_memory_and_stays_out_of_the_log)
{
    struct shop shop;
    struct tree tree;
    open_shop(&shop, 64 * KIB, 64 * KIB);
    for (int commits = 0; commits < 2; commits++) {
        CHECK_EQUAL(sim_used(shop.fixture.sim, FEED), 0);
        start(&shop, &tree);
        change_records(&shop, &tree, 0, 3000, false);
        CHECK(fixture_counter(&shop.fixture, "uncommitted.bytes") < 128 * KIB);
        CHECK(sim_used(shop.fixture.sim, FEED) > 256 * KIB);
        if (commits)
            end(&shop, &tree);
        tree_end(&tree);
    }
    CHECK(fixture_counter(&shop.fixture, "log.bulk.bytes") < 32 * KIB);
    fixture_crash(&shop.fixture);
    CHECK_EQUAL(read_from(&shop, 2), 3001);
    close_shop(&shop);
}

TEST(a_reader_that_is_overtaken_in_a_large_commit_gets_erange)
{
    struct shop shop;
    struct follower *follower;
    open_shop(&shop, 16 * KIB, 64 * KIB);
    CHECK_OK(follower_open(shop.fixture.manager, NULL, &follower));
    put_records(&shop, 0, 300);
    CHECK_OK(follower_read(follower, &shop.text, 1));
    put_records(&shop, 300, 300);
    CHECK_OK(feed_upkeep(shop.fixture.manager->feed));
    CHECK_EQUAL(follower_read(follower, &shop.text, SIZE_MAX), -ERANGE);
    CHECK(!strstr(buffer_text(&shop.text), "commit"));
    follower_close(follower);
    close_shop(&shop);
}

TEST(a_full_disk_takes_the_history_but_not_a_reader_that_keeps_up)
{
    struct shop shop;
    open_shop(&shop, 64 * KIB, 0);
    for (int i = 0; i < 40; i++) {
        shop.fixture.sim->looks_full = i >= 20;
        uint64_t cursor = put_records(&shop, 10 * i, 10);
        CHECK_OK(feed_upkeep(shop.fixture.manager->feed));
        CHECK_EQUAL(read_from(&shop, cursor - 1), 11);
    }
    CHECK_EQUAL(sim_used(shop.fixture.sim, FEED), 0);
    CHECK_EQUAL(read_from(&shop, 2), -ERANGE);
    shop.fixture.sim->looks_full = false;
    uint64_t cursor = put_records(&shop, 400, 10);
    fixture_close(&shop.fixture);
    fixture_crash(&shop.fixture);
    CHECK_EQUAL(read_from(&shop, cursor - 1), 11);
    close_shop(&shop);
}

/* The log keeps a segment of 64 KiB for deleting. These deletions fit it, but not with their note.
 */
TEST(a_deletion_that_has_no_room_for_its_note_commits_without_it)
{
    struct shop shop;
    struct tree tree;
    open_shop(&shop, MIB, 0);
    uint64_t before = put_records(&shop, 0, 1000);
    fixture_close(&shop.fixture);
    CHECK_OK(fixture_open(&shop.fixture));
    shop.fixture.sim->capacity = 0;
    start(&shop, &tree);
    change_records(&shop, &tree, 0, 1000, true);
    uint64_t cursor = end(&shop, &tree);
    for (int restarted = 0; restarted < 2; restarted++) {
        CHECK_EQUAL(read_from(&shop, before), -ERANGE);
        CHECK_EQUAL(read_from(&shop, cursor), 0);
        shop.fixture.sim->capacity = GIB;
        fixture_crash(&shop.fixture);
    }
    close_shop(&shop);
}

TEST(commits_made_without_a_feed_are_never_skipped_in_silence)
{
    for (int closes = 0; closes < 2; closes++) {
        struct shop shop;
        open_shop(&shop, MIB, 0);
        fixture_close(&shop.fixture);
        shop.fixture.options.changes_bytes = 0;
        CHECK_OK(fixture_open(&shop.fixture));
        CHECK_EQUAL(sim_used(shop.fixture.sim, FEED), 0);
        uint64_t cursor = put_records(&shop, 0, 1);
        if (closes)
            fixture_close(&shop.fixture);
        shop.fixture.options.changes_bytes = MIB;
        fixture_crash(&shop.fixture);
        put_records(&shop, 1, 1);
        CHECK_EQUAL(read_from(&shop, cursor - 1), -ERANGE);
        CHECK_EQUAL(read_from(&shop, cursor), 2);
        close_shop(&shop);
    }
}

TEST(renames_that_pass_through_a_cycle_conflict)
{
    struct shop shop;
    struct tree tree, other;
    open_shop(&shop, MIB, 0);
    start(&shop, &tree);
    struct folder a = make(&tree, shop.table, "a", S_IFDIR);
    struct folder b = make(&tree, shop.table, "b", S_IFDIR);
    end(&shop, &tree);
    start(&shop, &tree);
    CHECK_OK(tree_rename(&tree, place_of(shop.table, "a"), place_of(b, "a"), 0));
    CHECK_OK(tree_rename(&tree, place_of(b, "a"), place_of(shop.table, "c"), 0));
    start(&shop, &other);
    CHECK_OK(tree_rename(&other, place_of(shop.table, "b"), place_of(a, "b"), 0));
    end(&shop, &other);
    CHECK_EQUAL(tree_commit(&tree), -EBUSY);
    tree_end(&tree);
    close_shop(&shop);
}

/* An `offset` of SIZE_MAX removes the file. */
static void check_harm(struct shop *shop, const char *path, size_t offset, bool cuts)
{
    struct shop harmed = {.fixture = shop->fixture};
    struct sim *sim = harmed.fixture.sim = sim_clone(shop->fixture.sim, 1);
    test_note("%s %s at %zu", cuts ? "cut" : "flip", path, offset);
    if (offset == SIZE_MAX)
        CHECK_OK(sim_names_move(&sim->names, path, ""));
    else if (cuts)
        sim_bytes(sim, path)->size = offset;
    else
        sim_bytes(sim, path)->data[offset] ^= 1 << offset % 7;
    uint64_t digest = sim_digest(sim);
    int error = fixture_open(&harmed.fixture);
    CHECK(!error || sim_digest(sim) == digest);
    if (!error)
        error = read_from(&harmed, 0);
    /* Without the oldest file the history is just shorter. */
    if (offset == SIZE_MAX && strcmp(path, FEED "0000000000000000") == 0)
        CHECK_EQUAL(error, -ERANGE);
    else
        CHECK((error == -EIO || error == -ENOTSUP) &&
              strstr(sim->last_error, offset == SIZE_MAX ? FEED : path));
    CHECK(slice_starts_with(buffer_slice(&shop->text), buffer_slice(&harmed.text)));
    close_shop(&harmed);
}

TEST(damage_is_reported_and_never_told_as_changes)
{
    struct shop shop;
    uint64_t random = test_seed(0);
    open_shop(&shop, 64 * KIB, 64 * KIB);
    put_records(&shop, 0, 100);
    for (int i = 0; i < 8; i++)
        put_records(&shop, 100 + 20 * i, 20);
    CHECK_EQUAL(read_from(&shop, 0), 2 + 101 + 8 * 21);
    fixture_close(&shop.fixture);
    const struct sim_name_table *names = &shop.fixture.sim->names.seen;
    size_t files = 0;
    for (const struct sim_name *name = names->names; name < names->names + names->count; name++) {
        if (strncmp(name->path, FEED, strlen(FEED)) != 0)
            continue;
        size_t size = name->node->file.bytes.size;
        check_harm(&shop, name->path, SIZE_MAX, true);
        for (int i = 0; i < 8; i++)
            check_harm(&shop, name->path, random_below(&random, i % 2 ? size : 76), i < 2);
        files++;
    }
    CHECK(files >= 4);
    close_shop(&shop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_writes_no_more_often_for_the_feed),
        cmocka_unit_test(a_commit_is_told_only_once_it_is_durable),
        cmocka_unit_test(it_keeps_what_it_was_asked_to_and_little_more),
        cmocka_unit_test(a_large_note_leaves_memory_and_stays_out_of_the_log),
        cmocka_unit_test(a_reader_that_is_overtaken_in_a_large_commit_gets_erange),
        cmocka_unit_test(a_full_disk_takes_the_history_but_not_a_reader_that_keeps_up),
        cmocka_unit_test(a_deletion_that_has_no_room_for_its_note_commits_without_it),
        cmocka_unit_test(commits_made_without_a_feed_are_never_skipped_in_silence),
        cmocka_unit_test(renames_that_pass_through_a_cycle_conflict),
        cmocka_unit_test(damage_is_reported_and_never_told_as_changes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
