/* The first contents of the tables, after clause 4.3.3. They follow from the scale and the seed. */
#pragma once

#include "bench/tpcc/model.h"

typedef int row_taker(void *context, enum tpcc_table table, const struct row *row);

/* Hands out the rows table by table, each in the order of its key. Stops at the taker's first
 * error, and returns -EINTR soon after interrupt_pending(). */
MUST_CHECK int population_generate(const struct scale *scale, uint64_t seed, row_taker *take,
                                   void *context);
