/* The sorter of an import against qsort(), with limits so low that it merges on several levels. */
#include <stdlib.h>

#include "cli/rows/sorter.h"
#include "tests/unit/support/fixture.h"

enum {
    ITEMS_MAX = 600,
    NAME_SIZE = 16,
    LARGE = 150000, /* more than two of its blocks */
};

struct trial {
    struct item items[ITEMS_MAX];
    char names[ITEMS_MAX][NAME_SIZE];
    uint8_t bytes[2 * LARGE];
    size_t count;
    size_t seen;
};

static int compare_items(const void *a, const void *b)
{
    const struct item *left = a, *right = b;
    int order = slice_compare(left->path, right->path);
    return order ? order : compare_u64(&left->line, &right->line);
}

static int check_next(void *context, const struct item *item)
{
    struct trial *trial = context;
    CHECK(trial->seen < trial->count);
    const struct item *expected = &trial->items[trial->seen++];
    CHECK_EQUAL(item->line, expected->line);
    CHECK_EQUAL(item->kind, expected->kind);
    CHECK(slice_equal(item->path, expected->path) && slice_equal(item->bytes, expected->bytes));
    return 0;
}

/* Few letters make equal names, and names that differ only after their eighth byte. */
static struct item draw_item(struct trial *trial, size_t index, size_t shared, uint64_t *random)
{
    char *name = trial->names[index];
    size_t length = shared + 1 + random_below(random, NAME_SIZE - shared);
    for (size_t i = 0; i < length; i++)
        name[i] = i < shared || !one_in(random, 4) ? 'a' : '\xe9';
    size_t size = random_below(random, one_in(random, 60) ? LARGE : 400);
    return (struct item){random_below(random, 3), slice_of(name, length),
                         slice_of(trial->bytes + random_below(random, LARGE), size), index + 1};
}

TEST(items_come_back_in_order_and_whole)
{
    static struct trial trial;
    fill_bytes(trial.bytes, sizeof trial.bytes, 1);
    for (uint64_t run = 0; run < 40; run++) {
        uint64_t random = test_seed(run);
        struct sorter_limits limits = {KIB << random_below(&random, 12),
                                       2 + random_below(&random, 5)};
        size_t shared = random_below(&random, 6);
        struct sorter *sorter;
        CHECK_OK(sorter_open(limits, &sorter));
        trial.count = run < 3 ? run : random_below(&random, ITEMS_MAX);
        for (size_t i = 0; i < trial.count; i++) {
            trial.items[i] = draw_item(&trial, i, shared, &random);
            CHECK_OK(sorter_add(sorter, &trial.items[i]));
        }
        qsort(trial.items, trial.count, sizeof *trial.items, compare_items);
        for (int pass = 0; pass < 2; pass++) {
            trial.seen = 0;
            CHECK_OK(sorter_each(sorter, check_next, &trial));
            CHECK_EQUAL(trial.seen, trial.count);
        }
        sorter_close(sorter);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(items_come_back_in_order_and_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
