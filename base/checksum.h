/* The one checksum of every file format: 64-bit XXH3. */
#pragma once

#include <xxhash.h>

#include "base/slice.h"

/* The seed ties bytes to their place: the same bytes in another store or position do not verify. */
static inline uint64_t checksum(struct slice bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
}
