/* Ranks drawn by Zipf's law, with YCSB's exponent of 0.99. */
#pragma once

#include "base/common.h"

/* A number from 0 to `count` - 1. The chance of R is in proportion to 1 / (R + 1)^0.99. */
uint64_t zipfian_rank(uint64_t *random, uint64_t count);

/* Scatters the ranks over the numbers below `count`, one to one. `count` is at most 2^31. */
uint64_t zipfian_scatter(uint64_t rank, uint64_t count);
