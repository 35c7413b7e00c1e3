/* A run of bytes that somebody else owns. */
#pragma once

#include <string.h>

#include "base/common.h"

struct slice {
    const uint8_t *data;
    size_t size;
};

static inline struct slice slice_of(const void *data, size_t size)
{
    return (struct slice){data, size};
}

static inline struct slice slice_text(const char *text)
{
    return slice_of(text, strlen(text));
}

static inline struct slice slice_skip(struct slice slice, size_t count)
{
    return count ? slice_of(slice.data + count, slice.size - count) : slice;
}

/* Byte order; a prefix sorts before what it starts. */
static inline int slice_compare(struct slice a, struct slice b)
{
    size_t shared = min_u64(a.size, b.size);
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.size == b.size && slice_compare(a, b) == 0;
}

static inline bool slice_starts_with(struct slice slice, struct slice prefix)
{
    return slice.size >= prefix.size && slice_equal(slice_of(slice.data, prefix.size), prefix);
}

/* Copies the bytes to `target` and returns the address after them. */
static inline uint8_t *slice_copy(void *target, struct slice slice)
{
    return slice.size ? (uint8_t *)memcpy(target, slice.data, slice.size) + slice.size : target;
}
