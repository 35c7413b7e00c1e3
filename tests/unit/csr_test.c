/* The cross-engine snapshot registry by itself. */
#include <stdlib.h>
#include <string.h>

#include "tests/unit/support/test.h"
#include "txn/csr.h"

/* Maps each anchor 10 * N to the bulk time N, for N up to `last`. */
static struct csr *registry_up_to(uint64_t last)
{
    struct csr *csr;
    CHECK_OK(csr_open((hot_time){0}, (bulk_time){0}, &csr));
    for (uint64_t time = 1; time <= last; time++)
        CHECK_OK(csr_commit(csr, (hot_time){10 * time}, (bulk_time){time}));
    return csr;
}

struct counts {
    uint64_t indexes;
    uint64_t entries;
};

static void take_count(void *context, const char *name, uint64_t value)
{
    struct counts *counts = context;
    if (strcmp(name, "csr.indexes") == 0)
        counts->indexes = value;
    if (strcmp(name, "csr.entries") == 0)
        counts->entries = value;
}

static struct counts counts_of(struct csr *csr)
{
    struct counts counts = {0};
    csr_count(csr, take_count, &counts);
    return counts;
}

TEST(an_anchor_gets_the_last_bulk_commit_at_or_before_it)
{
    struct csr *csr = registry_up_to(3 * CSR_INDEX_ENTRIES);
    CHECK_EQUAL(counts_of(csr).indexes, 4);
    for (uint64_t anchor = 0; anchor < 30 * CSR_INDEX_ENTRIES + 10; anchor++)
        CHECK_EQUAL(csr_select(csr, (hot_time){anchor}).tick, anchor / 10);
    csr_close(csr);
}

TEST(the_commit_check_refuses_pairs_that_cross)
{
    for (uint64_t last = CSR_INDEX_ENTRIES - 2; last <= CSR_INDEX_ENTRIES; last++) {
        struct csr *csr = registry_up_to(last);
        CHECK_EQUAL(csr_commit(csr, (hot_time){10 * last + 1}, (bulk_time){last - 1}), -EAGAIN);
        CHECK_EQUAL(csr_commit(csr, (hot_time){10 * last + 1}, (bulk_time){last}), -EAGAIN);
        CHECK_EQUAL(csr_commit(csr, (hot_time){10 * last - 1}, (bulk_time){last + 1}), -EAGAIN);
        CHECK_EQUAL(csr_commit(csr, (hot_time){10 * last}, (bulk_time){last + 1}), -EAGAIN);
        CHECK_EQUAL(csr_select(csr, (hot_time){10 * last + 1}).tick, last);
        CHECK_OK(csr_commit(csr, (hot_time){10 * last + 1}, (bulk_time){last + 1}));
        CHECK_EQUAL(csr_select(csr, (hot_time){10 * last + 1}).tick, last + 1);
        csr_close(csr);
    }
}

TEST(indexes_between_long_snapshots_are_recycled)
{
    const uint64_t span = 10 * CSR_INDEX_ENTRIES;
    struct csr *csr = registry_up_to(10 * CSR_INDEX_ENTRIES);
    engine_time pinned[] = {span - 1, 5 * span}, times[2];
    struct horizon anchors = {.pinned = pinned, .pinned_count = 2, .floor = 10 * span};
    struct horizon bulk = csr_recycle(csr, &anchors, times);
    CHECK_EQUAL(counts_of(csr).indexes, 2);
    CHECK_EQUAL(counts_of(csr).entries, 2 + 1);
    CHECK_EQUAL(bulk.floor, span);
    CHECK_EQUAL(bulk.pinned_count, 2);
    for (size_t i = 0; i < 2; i++) {
        CHECK_EQUAL(bulk.pinned[i], pinned[i] / 10);
        CHECK_EQUAL(csr_select(csr, (hot_time){pinned[i]}).tick, pinned[i] / 10);
    }
    anchors.pinned_count = 0;
    CHECK_EQUAL(csr_recycle(csr, &anchors, times).pinned_count, 0);
    CHECK_EQUAL(counts_of(csr).indexes, 1);
    csr_close(csr);
}

/* Ends some of the pins, and returns how many different mappings the others need. */
static size_t thin_out(engine_time *pinned, size_t *count, uint64_t *random)
{
    size_t kept = 0, mappings = 0;
    for (size_t i = 0; i < *count; i++) {
        if (one_in(random, 4))
            continue;
        mappings += !kept || pinned[kept - 1] / 10 != pinned[i] / 10;
        pinned[kept++] = pinned[i];
    }
    *count = kept;
    return mappings;
}

TEST(thousands_of_long_snapshots_keep_one_mapping_each)
{
    enum {
        ROUNDS = 40,
        NEW_PINS = 1000,
        STRIDE = 16 * CSR_INDEX_ENTRIES,
    };
    static engine_time pinned[ROUNDS * NEW_PINS], times[ROUNDS * NEW_PINS];
    uint64_t random = test_seed(0), floor = 0;
    size_t count = 0;
    struct csr *csr = registry_up_to(0);
    for (int round = 0; round < ROUNDS; round++) {
        for (uint64_t time = floor / 10 + 1; time <= floor / 10 + STRIDE; time++)
            CHECK_OK(csr_commit(csr, (hot_time){10 * time}, (bulk_time){time}));
        for (int i = 0; i < NEW_PINS && round < ROUNDS / 2; i++)
            pinned[count++] = floor + random_below(&random, 10 * STRIDE);
        floor += 10 * STRIDE;
        qsort(pinned, count, sizeof *pinned, compare_u64);
        size_t needed = thin_out(pinned, &count, &random);
        struct horizon anchors = {.pinned = pinned, .pinned_count = count, .floor = floor};
        CHECK_EQUAL(csr_recycle(csr, &anchors, times).pinned_count, count);
        CHECK_EQUAL(counts_of(csr).entries, needed + 1);
        CHECK_EQUAL(counts_of(csr).indexes, divide_up(needed, CSR_INDEX_ENTRIES) + 1);
        for (size_t i = 0; i < count; i++) {
            CHECK_EQUAL(times[i], pinned[i] / 10);
            CHECK_EQUAL(csr_select(csr, (hot_time){pinned[i]}).tick, pinned[i] / 10);
        }
    }
    csr_close(csr);
}

TEST(every_anchor_from_the_floor_on_stays_selectable)
{
    uint64_t random = test_seed(0), last = 8 * CSR_INDEX_ENTRIES;
    struct csr *csr = registry_up_to(last);
    for (uint64_t floor = 0; floor <= 10 * last; floor += 1 + random_below(&random, 1500)) {
        engine_time unused;
        CHECK_EQUAL(csr_recycle(csr, &(struct horizon){.floor = floor}, &unused).floor, floor / 10);
        CHECK_EQUAL(counts_of(csr).indexes, 9 - floor / 10 / CSR_INDEX_ENTRIES);
        for (uint64_t anchor = floor; anchor <= 10 * last; anchor += 7)
            CHECK_EQUAL(csr_select(csr, (hot_time){anchor}).tick, anchor / 10);
    }
    csr_close(csr);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_anchor_gets_the_last_bulk_commit_at_or_before_it),
        cmocka_unit_test(the_commit_check_refuses_pairs_that_cross),
        cmocka_unit_test(indexes_between_long_snapshots_are_recycled),
        cmocka_unit_test(thousands_of_long_snapshots_keep_one_mapping_each),
        cmocka_unit_test(every_anchor_from_the_floor_on_stays_selectable),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
