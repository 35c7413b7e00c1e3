/* Large values come and go on a disk that is too small for them, while readers look on. */
#include <sched.h>
#include <stdio.h>

#include "tests/unit/support/fixture.h"

enum {
    WRITERS = 2,
    ROUNDS = 12,
    BATCH = 25,
    VALUE_SIZE = 4000,
};

struct yard {
    struct fixture fixture;
    _Atomic int next_writer;
    _Atomic int writers_left;
    _Atomic uint64_t written;
};

static struct slice piece_key(struct key *key, int writer, int64_t index)
{
    char name[32];
    snprintf(name, sizeof name, "%d/%06" PRId64, writer, index);
    return text_key(key, BULK_TABLE, name);
}

/* Makes the writer's pieces from `from` up to `until` exist or not, and keeps count in the other
 * engine. Returns 0 or -ENOSPC. */
static int set_pieces(struct yard *yard, int writer, int64_t from, int64_t until, bool exist)
{
    struct txn *txn;
    struct key key;
    uint8_t bytes[VALUE_SIZE];
    INVARIANT(!txn_begin(yard->fixture.manager, TXN_ALONE, TXN_SNAPSHOT, &txn));
    for (int64_t index = from; index < until; index++) {
        piece_key(&key, writer, index);
        INVARIANT(!(
            exist ? txn_put(txn, key_slice(&key), fill_bytes(bytes, VALUE_SIZE, index), TXN_CHECKED)
                  : txn_delete(txn, key_slice(&key), TXN_CHECKED)));
    }
    put_u64(bytes, exist ? until : from);
    INVARIANT(!txn_put(txn, text_key(&key, HOT_TABLE, writer ? "1" : "0"), slice_of(bytes, 8),
                       TXN_CHECKED));
    int error = finish(txn);
    INVARIANT(!error || error == -ENOSPC);
    return error;
}

/* A reader's snapshot may hold the room that a deletion needs, but not for ever. */
static void *fill_and_delete(void *argument)
{
    struct yard *yard = argument;
    int writer = yard->next_writer++;
    for (int round = 0; round < ROUNDS;) {
        int64_t count = 0;
        while (set_pieces(yard, writer, count, count + BATCH, true) == 0)
            count += BATCH;
        while (count && set_pieces(yard, writer, 0, count, false))
            sched_yield();
        yard->written += count;
        round += count > 0;
    }
    yard->writers_left--;
    return NULL;
}

static int count_piece(void *context, struct slice key, struct slice value)
{
    uint8_t bytes[VALUE_SIZE];
    int64_t *count = &((int64_t *)context)[key.data[3] - '0'];
    INVARIANT(slice_equal(value, fill_bytes(bytes, VALUE_SIZE, (*count)++)));
    return 0;
}

static void check_counts(struct yard *yard)
{
    struct txn *txn;
    struct key_range range;
    int64_t counts[WRITERS] = {0};
    INVARIANT(!txn_begin(yard->fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn));
    INVARIANT(!txn_scan(txn, table_range(&range, BULK_TABLE), FORWARD, TXN_UNTRACKED, count_piece,
                        counts));
    for (int writer = 0; writer < WRITERS; writer++)
        INVARIANT(counts[writer] == get_number(txn, HOT_TABLE, writer ? "1" : "0"));
    txn_end(txn);
}

static void *keep_checking(void *argument)
{
    struct yard *yard = argument;
    while (yard->writers_left) {
        check_counts(yard);
        sched_yield();
    }
    return NULL;
}

TEST(readers_see_whole_commits_while_room_is_made)
{
    struct yard yard = {.writers_left = WRITERS};
    fixture_init(&yard.fixture, test_seed(0));
    yard.fixture.options.manual = false;
    yard.fixture.sim->capacity = 6 * MIB;
    fixture_start(&yard.fixture);
    commit_number(&yard.fixture, HOT_TABLE, "0", 0);
    commit_number(&yard.fixture, HOT_TABLE, "1", 0);
    pthread_t threads[WRITERS + 1];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(pthread_create(&threads[i], NULL, i ? fill_and_delete : keep_checking, &yard));
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        CHECK_OK(pthread_join(threads[i], NULL));
    CHECK(yard.written * VALUE_SIZE > yard.fixture.sim->capacity);
    CHECK_EQUAL(fixture_counter(&yard.fixture, "failed"), 0);
    fixture_crash(&yard.fixture);
    check_counts(&yard);
    fixture_free(&yard.fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(readers_see_whole_commits_while_room_is_made),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
