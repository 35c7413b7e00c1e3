/* Numbers as bytes. Fixed-width numbers are little-endian. A varint has seven bits a byte, lowest
 * first, and the top bit set on all bytes but the last. An ordered number is a length byte and that
 * many big-endian bytes, so keys that contain one sort by its value.
 *
 * Each put function returns the address after what it wrote. */
#pragma once

#include <endian.h>

#include "base/slice.h"

enum {
    VARINT_MAX = 10,
    ORDERED_MAX = 9,
};

static inline uint16_t get_u16(const uint8_t *source)
{
    uint16_t value;
    memcpy(&value, source, sizeof value);
    return le16toh(value);
}

static inline uint32_t get_u32(const uint8_t *source)
{
    uint32_t value;
    memcpy(&value, source, sizeof value);
    return le32toh(value);
}

static inline uint64_t get_u64(const uint8_t *source)
{
    uint64_t value;
    memcpy(&value, source, sizeof value);
    return le64toh(value);
}

static inline uint8_t *put_u16(uint8_t *target, uint16_t value)
{
    value = htole16(value);
    return slice_copy(target, slice_of(&value, sizeof value));
}

static inline uint8_t *put_u32(uint8_t *target, uint32_t value)
{
    value = htole32(value);
    return slice_copy(target, slice_of(&value, sizeof value));
}

static inline uint8_t *put_u64(uint8_t *target, uint64_t value)
{
    value = htole64(value);
    return slice_copy(target, slice_of(&value, sizeof value));
}

static inline uint8_t *put_varint(uint8_t *target, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *target++ = (uint8_t)(value | 0x80);
    *target++ = (uint8_t)value;
    return target;
}

/* Folds the sign into the lowest bit, so that small negative numbers stay short. */
static inline uint8_t *put_signed(uint8_t *target, int64_t value)
{
    return put_varint(target, ((uint64_t)value << 1) ^ (value < 0 ? UINT64_MAX : 0));
}

static inline uint8_t *put_ordered(uint8_t *target, uint64_t value)
{
    int length = value ? 8 - __builtin_clzll(value) / 8 : 0;
    *target++ = (uint8_t)length;
    while (length-- > 0)
        *target++ = (uint8_t)(value >> (8 * length));
    return target;
}

/* Reads untrusted bytes. Running past the end sets `failed` and yields zeroes from then on, so a
 * caller may decode a whole structure and check once. */
struct decoder {
    struct slice rest;
    bool failed;
};

static inline struct slice take_slice(struct decoder *decoder, uint64_t size)
{
    if (decoder->failed || size > decoder->rest.size) {
        decoder->failed = true;
        return slice_of(NULL, 0);
    }
    struct slice taken = slice_of(decoder->rest.data, size);
    decoder->rest = slice_skip(decoder->rest, size);
    return taken;
}

static inline uint8_t take_byte(struct decoder *decoder)
{
    struct slice taken = take_slice(decoder, 1);
    return taken.data ? taken.data[0] : 0;
}

static inline uint64_t take_varint(struct decoder *decoder)
{
    uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
        uint8_t byte = take_byte(decoder);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    decoder->failed = true;
    return 0;
}

static inline int64_t take_signed(struct decoder *decoder)
{
    uint64_t folded = take_varint(decoder);
    return (int64_t)((folded >> 1) ^ (folded & 1 ? UINT64_MAX : 0));
}

static inline uint64_t take_ordered(struct decoder *decoder)
{
    uint8_t length = take_byte(decoder);
    decoder->failed |= length > 8;
    struct slice digits = take_slice(decoder, length);
    uint64_t value = 0;
    for (size_t i = 0; i < digits.size; i++)
        value = value << 8 | digits.data[i];
    return value;
}
