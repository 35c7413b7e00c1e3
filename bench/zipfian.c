/* Rejection sampling, which is exact and needs no table. The curve min(1, x^-EXPONENT) lies above
 * the steps (floor(x) + 1)^-EXPONENT, and the area under it can be inverted. */
#include "bench/zipfian.h"

#include <math.h>

#include "base/random.h"

#define EXPONENT 0.99
#define LARGE_PRIME UINT64_C(2654435761)

static double fraction(uint64_t *random)
{
    return (double)(random_next(random) >> 11) * 0x1p-53;
}

uint64_t zipfian_rank(uint64_t *random, uint64_t count)
{
    double whole = (pow((double)count, 1 - EXPONENT) - EXPONENT) / (1 - EXPONENT);
    for (;;) {
        double area = whole * fraction(random);
        if (area < 1)
            return 0;
        double x = pow(area * (1 - EXPONENT) + EXPONENT, 1 / (1 - EXPONENT));
        uint64_t rank = (uint64_t)x;
        if (rank < count && fraction(random) < pow(x / (double)(rank + 1), EXPONENT))
            return rank;
    }
}

uint64_t zipfian_scatter(uint64_t rank, uint64_t count)
{
    INVARIANT(rank < count && count < LARGE_PRIME);
    return rank * LARGE_PRIME % count;
}
