/* Transactions that outgrow their memory: what they read, when they conflict, and their commit. */
#include <stdio.h>

#include "tests/unit/support/fixture.h"

enum {
    KEYS = 3000,
};

#define SPILL_BYTES (16 * KIB)
#define RUNS "bulk/spill/"

struct name {
    char text[24];
};

static const char *name_of(struct name *name, size_t index)
{
    snprintf(name->text, sizeof name->text, "%06zu", index);
    return name->text;
}

static void start(struct fixture *fixture, uint64_t seed)
{
    fixture_init(fixture, seed);
    fixture->options.spill_bytes = SPILL_BYTES;
    fixture_start(fixture);
}

/* Gives every second key its index plus `base`. */
static struct txn *write_many(struct fixture *fixture, enum txn_level level, int64_t base)
{
    struct txn *txn = begin(fixture, level);
    for (size_t i = 0; i < KEYS; i += 2)
        put_number(txn, BULK_TABLE, name_of(&(struct name){0}, i), base + (int64_t)i);
    CHECK(sim_used(fixture->sim, RUNS) > 0);
    return txn;
}

static void check_many(struct txn *txn, int64_t base)
{
    for (size_t i = 0; i < KEYS; i += 7)
        CHECK_EQUAL(get_number(txn, BULK_TABLE, name_of(&(struct name){0}, i)),
                    i % 2 ? -1 : base + (int64_t)i);
}

static void check_committed(struct fixture *fixture, int64_t base)
{
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    check_many(txn, base);
    txn_end(txn);
}

struct listing {
    const int64_t *numbers; /* -1 for none */
    int next;
    int step;
};

static void skip_absent(struct listing *listing)
{
    while (listing->next >= 0 && listing->next < KEYS && listing->numbers[listing->next] < 0)
        listing->next += listing->step;
}

static int check_item(void *context, struct slice key, struct slice value)
{
    struct listing *listing = context;
    struct key expected;
    skip_absent(listing);
    CHECK(slice_equal(
        key, text_key(&expected, BULK_TABLE, name_of(&(struct name){0}, (size_t)listing->next))));
    CHECK_EQUAL(get_u64(value.data), listing->numbers[listing->next]);
    listing->next += listing->step;
    return 0;
}

static void check_listings(struct txn *txn, const int64_t *numbers)
{
    for (int direction = FORWARD; direction <= BACKWARD; direction++) {
        struct key_range range;
        bool up = direction == FORWARD;
        struct listing listing = {numbers, up ? 0 : KEYS - 1, up ? 1 : -1};
        CHECK_OK(txn_scan(txn, table_range(&range, BULK_TABLE), direction, TXN_TRACKED, check_item,
                          &listing));
        skip_absent(&listing);
        CHECK_EQUAL(listing.next, up ? KEYS : -1);
    }
}

static void change_at_random(struct txn *txn, int64_t *numbers, uint64_t *random)
{
    struct name name;
    struct key key;
    size_t index = random_below(random, KEYS);
    CHECK_EQUAL(get_number(txn, BULK_TABLE, name_of(&name, index)), numbers[index]);
    numbers[index] = one_in(random, 3) ? -1 : (int64_t)random_below(random, 1000);
    if (numbers[index] < 0)
        CHECK_OK(txn_delete(txn, text_key(&key, BULK_TABLE, name.text), TXN_CHECKED));
    else
        put_number(txn, BULK_TABLE, name.text, numbers[index]);
}

TEST(it_reads_its_own_writes_in_bounded_memory)
{
    struct fixture fixture;
    uint64_t random = test_seed(0);
    int64_t numbers[KEYS];
    memset(numbers, 0xff, sizeof numbers);
    start(&fixture, random);
    for (int level = TXN_SERIALIZABLE; level <= TXN_READ_COMMITTED; level++) {
        struct txn *txn = begin(&fixture, level);
        for (int step = 1; step <= 2 * KEYS; step++) {
            change_at_random(txn, numbers, &random);
            CHECK(fixture_counter(&fixture, "uncommitted.bytes") < 2 * SPILL_BYTES);
            if (step % 1500 == 0)
                check_listings(txn, numbers);
        }
        CHECK_OK(finish(txn));
    }
    CHECK_OK(fixture_flush(&fixture));
    fixture_crash(&fixture);
    struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
    check_listings(txn, numbers);
    txn_end(txn);
    fixture_free(&fixture);
}

TEST(its_files_go_at_an_abort_a_restart_or_a_checkpoint)
{
    struct fixture fixture;
    start(&fixture, 1);
    txn_end(write_many(&fixture, TXN_SNAPSHOT, 0));
    CHECK_EQUAL(sim_used(fixture.sim, RUNS), 0);

    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    fixture_crash(&fixture);
    CHECK_EQUAL(sim_used(fixture.sim, RUNS), 0);
    CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "000000"), -1);

    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    CHECK_OK(store_checkpoint(fixture.store, ENGINE_BULK));
    CHECK_EQUAL(sim_used(fixture.sim, RUNS), 0);
    fixture_crash(&fixture);
    check_committed(&fixture, 0);
    fixture_free(&fixture);
}

TEST(its_commit_shows_at_once_and_touches_no_page)
{
    struct fixture fixture;
    start(&fixture, 1);
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 100)));
    CHECK_OK(manager_absorb(fixture.manager));
    struct txn *older = begin(&fixture, TXN_SNAPSHOT);
    uint64_t tree_bytes = fixture_counter(&fixture, "bulk.bytes");
    uint64_t log_bytes = fixture_counter(&fixture, "log.bulk.bytes");
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 200)));
    CHECK_OK(fixture_flush(&fixture));
    CHECK_EQUAL(fixture_counter(&fixture, "bulk.bytes"), tree_bytes);
    CHECK(fixture_counter(&fixture, "log.bulk.bytes") <= log_bytes + 2 * IO_BLOCK);
    for (int absorbing = 1; absorbing >= 0; absorbing--) {
        CHECK_EQUAL(fixture_counter(&fixture, "bulk.absorbing"), absorbing);
        check_many(older, 100);
        check_committed(&fixture, 200);
        CHECK_OK(manager_absorb(fixture.manager));
    }
    txn_end(older);
    fixture_free(&fixture);
}

TEST(later_commits_win_over_one_that_is_not_absorbed_yet)
{
    struct fixture fixture;
    struct key key;
    start(&fixture, 1);
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    commit_number(&fixture, BULK_TABLE, "000002", 77);
    struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
    CHECK_OK(txn_delete(txn, text_key(&key, BULK_TABLE, "000004"), TXN_CHECKED));
    CHECK_OK(finish(txn));
    CHECK_OK(fixture_flush(&fixture));
    for (int round = 0; round < 3; round++) {
        CHECK_OK(manager_collect(fixture.manager));
        CHECK_EQUAL(fixture_counter(&fixture, "bulk.absorbing"), round < 2);
        CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "000002"), 77);
        CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "000004"), -1);
        check_committed(&fixture, 0);
        if (round == 0)
            fixture_crash(&fixture);
        else
            CHECK_OK(manager_absorb(fixture.manager));
    }
    fixture_free(&fixture);
}

TEST(a_damaged_run_is_named_and_the_store_refused)
{
    struct fixture fixture;
    start(&fixture, 1);
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    CHECK_OK(fixture_flush(&fixture));
    fixture_kill(&fixture);
    sim_power_cycle(fixture.sim);
    const struct sim_name *run = fixture.sim->names.seen.names;
    while (!sim_name_within(run->path, "bulk/spill"))
        run++;
    struct buffer *bytes = sim_bytes(fixture.sim, run->path);
    uint64_t random = test_seed(0);
    for (int i = 0; i < 20; i++) {
        size_t offset = i < 5 ? 8 * (size_t)i : random_below(&random, bytes->size);
        bytes->data[offset] ^= 1;
        uint64_t digest = sim_digest(fixture.sim);
        CHECK(fixture_open(&fixture) < 0);
        CHECK(strstr(fixture.sim->last_error, run->path));
        CHECK(sim_digest(fixture.sim) == digest);
        bytes->data[offset] ^= 1;
    }
    CHECK_OK(fixture_open(&fixture));
    check_committed(&fixture, 0);
    fixture_free(&fixture);
}

static int ignore_item(UNUSED void *context, UNUSED struct slice key, UNUSED struct slice value)
{
    return 0;
}

/* Its first read, missing key, listing and write have all left memory. */
static struct txn *rely_on_much(struct fixture *fixture)
{
    struct key low, high;
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    CHECK_EQUAL(get_number(txn, HOT_TABLE, "read"), 1);
    CHECK_EQUAL(get_number(txn, BULK_TABLE, "missing"), -1);
    struct range listed = {text_key(&low, BULK_TABLE, "list"), text_key(&high, BULK_TABLE, "lisu")};
    CHECK_OK(txn_scan(txn, listed, FORWARD, TXN_TRACKED, ignore_item, NULL));
    put_number(txn, BULK_TABLE, "written", 1);
    for (size_t i = 0; i < KEYS / 4; i++) {
        CHECK_EQUAL(get_number(txn, HOT_TABLE, name_of(&(struct name){0}, i)), -1);
        put_number(txn, BULK_TABLE, name_of(&(struct name){0}, i), 1);
    }
    CHECK(fixture_counter(fixture, "uncommitted.bytes") < 2 * SPILL_BYTES);
    return txn;
}

TEST(what_has_left_memory_is_still_validated)
{
    static const struct {
        uint64_t table;
        const char *name;
        int verdict;
    } rivals[] = {
        {HOT_TABLE, "read", -EBUSY},    {BULK_TABLE, "missing", -EBUSY},
        {BULK_TABLE, "list/1", -EBUSY}, {BULK_TABLE, "written", -EBUSY},
        {HOT_TABLE, "written", 0},      {BULK_TABLE, "read", 0},
    };
    for (size_t i = 0; i < COUNT_OF(rivals); i++) {
        struct fixture fixture;
        test_note("a rival writes %s", rivals[i].name);
        start(&fixture, 1);
        commit_number(&fixture, HOT_TABLE, "read", 1);
        struct txn *txn = rely_on_much(&fixture);
        commit_number(&fixture, rivals[i].table, rivals[i].name, 2);
        CHECK_EQUAL(finish(txn), rivals[i].verdict);
        CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "000001"), rivals[i].verdict ? -1 : 1);
        fixture_free(&fixture);
    }
}

TEST(a_small_transaction_conflicts_with_a_commit_that_is_not_absorbed_yet)
{
    struct fixture fixture;
    struct key_range range;
    start(&fixture, 1);
    struct txn *writer = begin(&fixture, TXN_SNAPSHOT), *lister = begin(&fixture, TXN_SERIALIZABLE);
    struct txn *bystander = begin(&fixture, TXN_SNAPSHOT);
    put_number(writer, BULK_TABLE, "000002", 1);
    put_number(bystander, BULK_TABLE, "000001", 1);
    CHECK_OK(
        txn_scan(lister, table_range(&range, BULK_TABLE), FORWARD, TXN_TRACKED, ignore_item, NULL));
    put_number(lister, HOT_TABLE, "count", 0);
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    CHECK_EQUAL(finish(writer), -EBUSY);
    CHECK_EQUAL(finish(lister), -EBUSY);
    CHECK_OK(finish(bystander));
    CHECK_EQUAL(fixture_counter(&fixture, "bulk.absorbing"), 1);
    fixture_free(&fixture);
}

TEST(it_conflicts_if_its_table_has_gone_to_the_hot_engine)
{
    struct fixture fixture;
    start(&fixture, 1);
    struct txn *txn = write_many(&fixture, TXN_READ_COMMITTED, 0);
    CHECK_OK(fixture_move(&fixture, BULK_TABLE, ENGINE_HOT));
    CHECK_EQUAL(finish(txn), -EBUSY);
    CHECK_EQUAL(read_number(&fixture, BULK_TABLE, "000000"), -1);
    fixture_free(&fixture);
}

TEST(a_commit_under_the_latch_does_not_wait_for_the_last_to_be_absorbed)
{
    struct fixture fixture;
    struct txn *txn;
    start(&fixture, 1);
    CHECK_OK(finish(write_many(&fixture, TXN_SNAPSHOT, 0)));
    CHECK_OK(txn_begin(fixture.manager, TXN_ALONE, TXN_SNAPSHOT, &txn));
    for (size_t i = 0; i < 400; i += 2)
        put_number(txn, BULK_TABLE, name_of(&(struct name){0}, i), (int64_t)i);
    CHECK_OK(finish(txn));
    CHECK_EQUAL(fixture_counter(&fixture, "bulk.instant_commits"), 1);
    CHECK_EQUAL(fixture_counter(&fixture, "bulk.absorbing"), 1);
    fixture_free(&fixture);
}

TEST(others_cannot_take_the_room_of_a_recovered_commit)
{
    struct fixture fixture;
    struct key key;
    uint8_t bytes[4000];
    fixture_init(&fixture, 1);
    fixture.sim->capacity = 24 * MIB;
    fixture.options.spill_bytes = MIB;
    fixture_start(&fixture);
    struct txn *txn = begin(&fixture, TXN_SNAPSHOT);
    for (size_t i = 0; i < 1000; i++)
        CHECK_OK(txn_put(txn, text_key(&key, BULK_TABLE, name_of(&(struct name){0}, i)),
                         fill_bytes(bytes, sizeof bytes, i), TXN_BLIND));
    CHECK_OK(finish(txn));
    CHECK_OK(fixture_flush(&fixture));
    fixture_crash(&fixture);
    fixture.manager->make_room = NULL;
    int error = 0;
    for (size_t i = 1000; !error; i++) {
        txn = begin(&fixture, TXN_SNAPSHOT);
        CHECK_OK(txn_put(txn, text_key(&key, BULK_TABLE, name_of(&(struct name){0}, i)),
                         fill_bytes(bytes, sizeof bytes, i), TXN_BLIND));
        error = finish(txn);
        CHECK_OK(fixture_flush(&fixture));
    }
    CHECK_EQUAL(error, -ENOSPC);
    CHECK_EQUAL(fixture_counter(&fixture, "bulk.absorbing"), 1);
    CHECK_OK(manager_absorb(fixture.manager));
    fixture_free(&fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_reads_its_own_writes_in_bounded_memory),
        cmocka_unit_test(its_files_go_at_an_abort_a_restart_or_a_checkpoint),
        cmocka_unit_test(its_commit_shows_at_once_and_touches_no_page),
        cmocka_unit_test(later_commits_win_over_one_that_is_not_absorbed_yet),
        cmocka_unit_test(a_damaged_run_is_named_and_the_store_refused),
        cmocka_unit_test(what_has_left_memory_is_still_validated),
        cmocka_unit_test(a_small_transaction_conflicts_with_a_commit_that_is_not_absorbed_yet),
        cmocka_unit_test(it_conflicts_if_its_table_has_gone_to_the_hot_engine),
        cmocka_unit_test(a_commit_under_the_latch_does_not_wait_for_the_last_to_be_absorbed),
        cmocka_unit_test(others_cannot_take_the_room_of_a_recovered_commit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
