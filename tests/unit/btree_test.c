/* What the B+-tree and its pool cost in pages and requests, by their counters. */
#include <stdio.h>

#include "tests/unit/support/fixture.h"
#include "tests/unit/support/grove.h"

enum {
    FRAMES = 256,
    VALUE = 232,
    KEY = 16,
    RECORDS = 12000,
    WIDE_VALUE = 4000, /* two to a leaf */
    WIDE_RECORDS = 2400,
    SCATTER = 7919, /* a prime: its multiples pass through all numbers below a count */
};

static struct slice key_of(char bytes[PAGE_KEY_MAX], int size, uint64_t number)
{
    return slice_of(bytes, snprintf(bytes, PAGE_KEY_MAX, "%0*" PRIu64, size, number));
}

static void put(struct grove *grove, int key_size, uint64_t number, size_t size)
{
    char key[PAGE_KEY_MAX];
    uint8_t value[PAGE_ITEM_MAX];
    CHECK_OK(grove_put(grove, key_of(key, key_size, number), fill_bytes(value, size, number)));
}

static void load(struct grove *grove, uint64_t first, uint64_t count, size_t size)
{
    for (uint64_t number = first; number < first + count; number++)
        put(grove, KEY, number, size);
}

static void erase(struct grove *grove, uint64_t number)
{
    char key[PAGE_KEY_MAX];
    CHECK_OK(grove_erase(grove, key_of(key, KEY, number)));
}

static void expect(struct grove *grove, uint64_t number, size_t size)
{
    char key[PAGE_KEY_MAX];
    uint8_t bytes[PAGE_ITEM_MAX];
    struct btree_value value;
    CHECK_OK(btree_get(&grove->tree, key_of(key, KEY, number), &value));
    CHECK(slice_equal(slice_of(value.data, value.size), fill_bytes(bytes, size, number)));
}

static int count_item(void *context, UNUSED struct slice key, UNUSED struct slice value)
{
    ++*(uint64_t *)context;
    return 0;
}

static void scan(struct grove *grove, uint64_t first, uint64_t count, enum direction direction)
{
    char low[PAGE_KEY_MAX], high[PAGE_KEY_MAX];
    struct range range = {key_of(low, KEY, first), key_of(high, KEY, first + count)};
    uint64_t seen = 0;
    CHECK_OK(btree_scan(&grove->tree, range, direction, count_item, &seen));
    CHECK_EQUAL(seen, count);
}

/* Several times the pool, under more than one parent, and none of it in the pool. */
static void start_cold(struct grove *grove)
{
    grove_init(grove, 1, FRAMES);
    load(grove, 0, WIDE_RECORDS, WIDE_VALUE);
    grove_checkpoint(grove);
    grove_crash(grove);
}

static void expect_read_ahead(struct grove *grove)
{
    uint64_t reads = grove_counter(grove, "pool.reads");
    CHECK(reads >= WIDE_RECORDS / 2 && reads <= WIDE_RECORDS / 2 + 20);
    CHECK(reads - grove_counter(grove, "pool.reads_ahead") <= reads / 12);
    grove_crash(grove);
}

TEST(a_shared_prefix_is_stored_once_in_a_leaf)
{
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    for (uint64_t number = 0; number < 5000; number++)
        put(&grove, 200, number * SCATTER % 5000, 10);
    CHECK(grove_pages(&grove) * PAGE_BYTES < 5000 * 210 / 4);
    grove_free(&grove);
}

TEST(an_ordered_load_fills_its_leaves_and_leaves_room_for_rewrites)
{
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    load(&grove, 0, RECORDS, VALUE);
    uint64_t pages = grove_pages(&grove);
    CHECK(pages * PAGE_BYTES < RECORDS * (KEY + VALUE) * 105 / 100);
    for (uint64_t i = 0; i < RECORDS; i++)
        put(&grove, KEY, i * SCATTER % RECORDS, VALUE + 6);
    CHECK_EQUAL(grove_pages(&grove), pages);
    grove_free(&grove);
}

TEST(a_descending_load_above_a_full_leaf_fills_half_of_each)
{
    for (uint64_t below = 30; below < 36; below++) {
        struct grove grove;
        grove_init(&grove, 1, FRAMES);
        load(&grove, 0, below, VALUE);
        for (uint64_t number = 999; number >= below; number--)
            put(&grove, KEY, number, VALUE);
        CHECK(grove_pages(&grove) * PAGE_BYTES < 1000 * (KEY + VALUE) * 23 / 10);
        grove_free(&grove);
    }
}

TEST(erasing_nine_in_ten_frees_pages_that_a_later_load_uses)
{
    for (uint64_t stride = 1; stride <= SCATTER; stride += SCATTER - 1) {
        struct grove grove;
        grove_init(&grove, 1, FRAMES);
        load(&grove, 0, RECORDS, VALUE);
        grove_checkpoint(&grove);
        uint64_t pages = grove_pages(&grove);
        for (uint64_t i = 0; i < RECORDS; i++) {
            if (i * stride % 10)
                erase(&grove, i * stride % RECORDS);
        }
        CHECK(grove_pages(&grove) < pages / 5);
        grove_checkpoint(&grove);
        uint64_t file_bytes = grove_counter(&grove, "bulk.file_bytes");
        load(&grove, RECORDS, RECORDS, VALUE);
        CHECK_EQUAL(grove_counter(&grove, "bulk.file_bytes"), file_bytes);
        for (uint64_t number = 0; number < RECORDS; number += 10)
            expect(&grove, number, VALUE);
        grove_free(&grove);
    }
}

TEST(inner_pages_merge_and_the_tree_gets_lower)
{
    struct grove grove;
    char key[PAGE_KEY_MAX];
    int before, after;
    grove_init(&grove, 1, FRAMES);
    for (uint64_t number = 0; number < 600; number++)
        put(&grove, 900, number, 3000);
    CHECK_OK(btree_depth(&grove.tree, &before));
    for (uint64_t number = 0; number < 600; number++)
        CHECK_OK(number % 50 ? grove_erase(&grove, key_of(key, 900, number)) : 0);
    CHECK_OK(btree_depth(&grove.tree, &after));
    CHECK(after < before && grove_pages(&grove) <= 12 + 4);
    grove_free(&grove);
}

TEST(merging_leaves_the_last_places_of_a_full_disk_alone)
{
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    load(&grove, 0, 300, VALUE);
    grove_checkpoint(&grove);
    grove.sim->looks_full = true;
    uint64_t pages = grove_pages(&grove), places = pool_free_places(grove.pool);
    for (uint64_t number = 0; number < 300; number++) {
        if (number % 10)
            erase(&grove, number);
    }
    CHECK_EQUAL(grove_counter(&grove, "bulk.merges"), 0);
    CHECK_EQUAL(pool_free_places(grove.pool), places - (pages - 1));
    grove_free(&grove);
}

TEST(every_kind_of_pass_in_key_order_is_read_ahead)
{
    struct grove grove;
    start_cold(&grove);
    scan(&grove, 0, WIDE_RECORDS, FORWARD);
    expect_read_ahead(&grove);
    scan(&grove, 0, WIDE_RECORDS, BACKWARD);
    expect_read_ahead(&grove);
    for (uint64_t first = 0; first < WIDE_RECORDS; first += 3)
        scan(&grove, first, 3, FORWARD);
    expect_read_ahead(&grove);
    for (uint64_t number = 0; number < WIDE_RECORDS; number++)
        expect(&grove, number, WIDE_VALUE);
    expect_read_ahead(&grove);
    load(&grove, 0, WIDE_RECORDS, WIDE_VALUE);
    expect_read_ahead(&grove);
    for (uint64_t number = 0; number < WIDE_RECORDS; number++)
        erase(&grove, number);
    expect_read_ahead(&grove);
    grove_free(&grove);
}

TEST(random_reads_and_short_scans_read_next_to_nothing_ahead)
{
    struct grove grove;
    uint64_t random = test_seed(0);
    start_cold(&grove);
    scan(&grove, 100, 8, FORWARD);
    CHECK_EQUAL(grove_counter(&grove, "pool.reads_ahead"), 0);
    for (int i = 0; i < 1500; i++) {
        expect(&grove, random_below(&random, WIDE_RECORDS), WIDE_VALUE);
        scan(&grove, random_below(&random, WIDE_RECORDS - 2), 2, i % 2 ? FORWARD : BACKWARD);
    }
    CHECK(grove_counter(&grove, "pool.reads_ahead") < grove_counter(&grove, "pool.reads") / 50);
    grove_free(&grove);
}

TEST(a_long_scan_leaves_most_of_the_pool_alone)
{
    struct grove grove;
    start_cold(&grove);
    scan(&grove, 0, FRAMES, FORWARD);
    scan(&grove, FRAMES * 2, WIDE_RECORDS - FRAMES * 2, BACKWARD);
    uint64_t reads = grove_counter(&grove, "pool.reads");
    scan(&grove, 0, FRAMES, BACKWARD);
    CHECK(grove_counter(&grove, "pool.reads") - reads < FRAMES / 2 / 2);
    grove_free(&grove);
}

TEST(a_damaged_page_fails_only_those_who_need_it)
{
    struct grove grove;
    uint8_t bytes[WIDE_VALUE];
    char key[PAGE_KEY_MAX];
    struct btree_value value;
    start_cold(&grove);
    struct buffer *file = sim_bytes(grove.sim, "bulk/pages");
    uint8_t *stored = memmem(file->data, file->size, fill_bytes(bytes, 64, 101).data, 64);
    CHECK(stored);
    *stored ^= 1;
    scan(&grove, 0, 98, FORWARD);
    CHECK(grove_counter(&grove, "pool.reads") > 51 + 2 && !grove.sim->last_error[0]);
    CHECK_EQUAL(btree_get(&grove.tree, key_of(key, KEY, 101), &value), -EIO);
    CHECK(strstr(grove.sim->last_error, "has a wrong checksum"));
    expect(&grove, 102, WIDE_VALUE);
    grove_free(&grove);
}

TEST(write_back_keeps_ahead_of_a_load_in_few_requests)
{
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    for (uint64_t first = 0; first < WIDE_RECORDS; first += 20) {
        load(&grove, first, 20, WIDE_VALUE);
        int status = 1;
        while (status > 0)
            status = pool_write_back(grove.pool);
        CHECK_OK(status);
    }
    uint64_t writes = grove_counter(&grove, "pool.writes");
    CHECK(writes > WIDE_RECORDS / 2 - FRAMES && writes < WIDE_RECORDS / 2 + 20);
    CHECK(grove_counter(&grove, "pool.write_requests") < writes / 16);
    CHECK_EQUAL(grove_counter(&grove, "pool.write_stalls"), 0);
    grove_free(&grove);
}

TEST(a_change_during_a_checkpoint_waits_for_no_write)
{
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    load(&grove, 0, 1000, VALUE);
    grove_freeze(&grove);
    uint64_t writes = grove_counter(&grove, "pool.writes");
    load(&grove, 0, 1000, VALUE - 1);
    CHECK_EQUAL(grove_counter(&grove, "pool.writes"), writes);
    CHECK_EQUAL(grove_counter(&grove, "pool.set_aside"), grove_pages(&grove) - 1);
    CHECK_OK(grove_publish(&grove));
    grove_crash(&grove);
    for (uint64_t number = 0; number < 1000; number++)
        expect(&grove, number, VALUE);
    grove_free(&grove);
}

TEST(a_checkpoint_fails_if_a_page_that_was_set_aside_is_lost)
{
    struct grove grove;
    char key[PAGE_KEY_MAX];
    uint8_t bytes[WIDE_VALUE] = {0};
    grove_init(&grove, 1, FRAMES);
    load(&grove, 0, FRAMES, WIDE_VALUE);
    grove_freeze(&grove);
    CHECK_OK(pool_reserve(grove.pool, FRAMES));
    grove.sim->fail_at_step = grove.sim->steps + 1;
    int failures = 0;
    for (uint64_t number = 0; number < FRAMES; number++)
        failures += grove_put(&grove, key_of(key, KEY, number), slice_of(bytes, WIDE_VALUE)) != 0;
    CHECK_EQUAL(failures, 1);
    CHECK_EQUAL(grove_publish(&grove), -EIO);
    grove_checkpoint(&grove);
    grove_crash(&grove);
    scan(&grove, 0, FRAMES, FORWARD);
    grove_free(&grove);
}

TEST(a_checkpoint_is_wanted_once_the_last_holds_many_places_alone)
{
    enum {
        MOVED = 8192
    };
    struct grove grove;
    grove_init(&grove, 1, FRAMES);
    load(&grove, 0, 2 * MOVED, WIDE_VALUE);
    grove_checkpoint(&grove);
    load(&grove, 0, 2 * (MOVED - 1), WIDE_VALUE);
    CHECK(!pool_wants_checkpoint(grove.pool));
    load(&grove, 2 * (MOVED - 1), 2, WIDE_VALUE);
    CHECK(pool_wants_checkpoint(grove.pool));
    pool_checkpoint_end(grove.pool, pool_checkpoint_begin(grove.pool) == 0);
    CHECK(!pool_wants_checkpoint(grove.pool) && pool_free_places(grove.pool) >= MOVED);
    grove_free(&grove);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_shared_prefix_is_stored_once_in_a_leaf),
        cmocka_unit_test(an_ordered_load_fills_its_leaves_and_leaves_room_for_rewrites),
        cmocka_unit_test(a_descending_load_above_a_full_leaf_fills_half_of_each),
        cmocka_unit_test(erasing_nine_in_ten_frees_pages_that_a_later_load_uses),
        cmocka_unit_test(inner_pages_merge_and_the_tree_gets_lower),
        cmocka_unit_test(merging_leaves_the_last_places_of_a_full_disk_alone),
        cmocka_unit_test(every_kind_of_pass_in_key_order_is_read_ahead),
        cmocka_unit_test(random_reads_and_short_scans_read_next_to_nothing_ahead),
        cmocka_unit_test(a_long_scan_leaves_most_of_the_pool_alone),
        cmocka_unit_test(a_damaged_page_fails_only_those_who_need_it),
        cmocka_unit_test(write_back_keeps_ahead_of_a_load_in_few_requests),
        cmocka_unit_test(a_change_during_a_checkpoint_waits_for_no_write),
        cmocka_unit_test(a_checkpoint_fails_if_a_page_that_was_set_aside_is_lost),
        cmocka_unit_test(a_checkpoint_is_wanted_once_the_last_holds_many_places_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
