/* Readers follow the change feed while writers commit, and the store's own threads write, drop and
 * checkpoint its files. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/tree/follower.h"
#include "tests/unit/support/tree_work.h"

enum {
    WRITERS = 2,
    READERS = 2,
    COMMITS = 300, /* of each writer */
    LARGE_EVERY = 50,
    LARGE_CHANGES = 80,
};

struct market {
    struct fixture fixture;
    uint64_t start;
    _Atomic uint64_t names;
    _Atomic int writers_left;
    _Atomic uint64_t told; /* commits, by all readers */
};

static void add_and_remove_table(struct market *market, struct tree *tree)
{
    char name[64];
    struct entry entry;
    snprintf(name, sizeof name, "%060" PRIu64, ++market->names);
    struct place place = {ROOT_FOLDER, slice_text(name)};
    INVARIANT(tree_new_entry(tree, place, S_IFDIR, (struct owner){0}, &entry) == 0);
    INVARIANT(tree_add(tree, place, &entry) == 0);
    INVARIANT(tree_remove(tree, place, &entry) == 0);
}

/* Its anchor says how many tables a commit makes and removes again. */
static uint64_t tables_in(uint64_t anchor)
{
    return anchor % LARGE_EVERY ? 1 : LARGE_CHANGES;
}

static void *keep_writing(void *argument)
{
    struct market *market = argument;
    struct manager *manager = market->fixture.manager;
    for (int i = 0; i < COMMITS; i++) {
        struct tree tree;
        INVARIANT(tree_begin(&tree, manager, TXN_ALONE, TXN_SNAPSHOT) == 0);
        hot_time anchor = {txn_anchor(tree.txn).tick + 1};
        for (uint64_t left = tables_in(anchor.tick); left > 0; left--)
            add_and_remove_table(market, &tree);
        INVARIANT(tree_commit(&tree) == 0);
        tree_end(&tree);
        INVARIANT(pipeline_wait(&manager->pipeline, anchor) == 0);
        INVARIANT((i % 40 ? feed_upkeep(manager->feed)
                          : store_checkpoint(market->fixture.store, i / 40 % ENGINE_COUNT)) == 0);
    }
    market->writers_left--;
    return NULL;
}

/* Every commit has lines, so the cursors must follow each other. */
static void check_lines(struct market *market, const char *text, uint64_t *cursor, uint64_t *lines)
{
    for (char *rest; *text; text = strchr(text, '\n') + 1) {
        INVARIANT(strtoull(text, &rest, 10) == *cursor + 1);
        if (strncmp(rest, " commit\n", strlen(" commit\n")) != 0) {
            ++*lines;
            continue;
        }
        ++*cursor;
        INVARIANT(*lines == 2 * tables_in(*cursor));
        INVARIANT(*cursor <= manager_durable(market->fixture.manager).tick);
        *lines = 0;
        market->told++;
    }
}

/* From time to time it starts again at the very oldest, which is about to go. */
static void *keep_reading(void *argument)
{
    struct market *market = argument;
    struct manager *manager = market->fixture.manager;
    struct follower *follower;
    struct buffer text = {0};
    INVARIANT(follower_open(manager, NULL, &follower) == 0);
    for (bool is_last = false; !is_last;) {
        is_last = market->writers_left == 0;
        uint64_t cursor = max_u64(feed_oldest(manager->feed).tick, market->start), lines = 0;
        int error = follower_seek(follower, (hot_time){cursor});
        for (int round = 0; !error && round < 20; round++) {
            text.size = 0;
            error = follower_read(follower, &text, 4 * KIB);
            check_lines(market, buffer_text(&text), &cursor, &lines);
            usleep(100);
        }
        INVARIANT(!error || error == -ERANGE);
    }
    buffer_free(&text);
    follower_close(follower);
    return NULL;
}

TEST(readers_get_whole_commits_in_order_or_erange)
{
    struct market market = {.writers_left = WRITERS};
    fixture_init(&market.fixture, test_seed(0));
    market.fixture.options.manual = false;
    market.fixture.options.changes_bytes = 16 * KIB;
    market.fixture.options.spill_bytes = 64 * KIB;
    tree_work_start(&market.fixture);
    market.start = manager_durable(market.fixture.manager).tick;
    pthread_t threads[WRITERS + READERS];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(
            pthread_create(&threads[i], NULL, i < WRITERS ? keep_writing : keep_reading, &market));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(pthread_join(threads[i], NULL));
    CHECK(market.told > 0 && fixture_counter(&market.fixture, "changes.oldest") > market.start);
    fixture_free(&market.fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_get_whole_commits_in_order_or_erange),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
