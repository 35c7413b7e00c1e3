/* The random choices of the specification's clauses 2.1.6 and 4.3.2. */
#pragma once

#include "base/random.h"
#include "bench/tpcc/model.h"

enum {
    LAST_NAME_SIZE = 16,
    /* The constants C. Those for last names differ by 65 to 119, but not by 96 or 112. */
    NAME_SHIFT_OF_LOAD = 157,
    NAME_SHIFT_OF_RUN = 223,
    CUSTOMER_SHIFT = 259,
    ITEM_SHIFT = 7911,
};

static inline int chance_between(uint64_t *random, int least, int most)
{
    return least + (int)random_below(random, most - least + 1);
}

static inline bool chance_percent(uint64_t *random, int percent)
{
    return chance_between(random, 1, 100) <= percent;
}

/* NURand. */
static inline int chance_skewed(uint64_t *random, int mask, int shift, int least, int most)
{
    int bits = chance_between(random, 0, mask);
    bits |= chance_between(random, least, most);
    return (bits + shift) % (most - least + 1) + least;
}

static inline int chance_name_number(uint64_t *random, const struct scale *scale, int shift)
{
    return chance_skewed(random, 255, shift, 0, scale->last_names - 1);
}

/* `number` is from 0 to 999. */
static inline void chance_spell_name(int number, char name[LAST_NAME_SIZE])
{
    static const char syllables[][6] = {"BAR", "OUGHT", "ABLE",  "PRI",   "PRES",
                                        "ESE", "ANTI",  "CALLY", "ATION", "EING"};
    name = stpcpy(name, syllables[number / 100]);
    name = stpcpy(name, syllables[number / 10 % 10]);
    stpcpy(name, syllables[number % 10]);
}
