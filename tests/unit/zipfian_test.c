/* The benchmarks' skewed keys against Zipf's law. */
#include "bench/zipfian.h"

#include <math.h>

#include "tests/unit/support/test.h"

enum {
    DRAWS = 100000,
    LARGEST = 1000,
};

TEST(ranks_come_as_often_as_the_law_says)
{
    static const uint64_t counts[] = {1, 2, 7, LARGEST};
    for (size_t run = 0; run < COUNT_OF(counts); run++) {
        uint64_t random = test_seed(run), count = counts[run];
        unsigned seen[LARGEST] = {0};
        for (int i = 0; i < DRAWS; i++) {
            uint64_t rank = zipfian_rank(&random, count);
            CHECK(rank < count);
            seen[rank]++;
        }
        double total = 0;
        for (uint64_t rank = 0; rank < count; rank++)
            total += pow((double)rank + 1, -0.99);
        double expected = 0, found = 0;
        for (uint64_t rank = 0; rank < count; rank++) {
            expected += pow((double)rank + 1, -0.99) / total;
            found += (double)seen[rank] / DRAWS;
            test_note("up to rank %" PRIu64 " of %" PRIu64, rank, count);
            CHECK(fabs(found - expected) < 0.01);
        }
    }
}

TEST(scattering_reaches_every_key)
{
    for (uint64_t count = 1; count <= LARGEST; count++) {
        bool taken[LARGEST] = {0};
        for (uint64_t rank = 0; rank < count; rank++) {
            uint64_t key = zipfian_scatter(rank, count);
            CHECK(key < count && !taken[key]);
            taken[key] = true;
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranks_come_as_often_as_the_law_says),
        cmocka_unit_test(scattering_reaches_every_key),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
