/* Versions in the bulk engine.
 *
 * The main tree holds the newest version of each key as a tuple: a byte of flags, a varint of the
 * commit's time, with TUPLE_HAS_DELTA a varint sequence number, and then the value.
 *
 * The version that a tuple replaced is in the delta index, under the tuple's time (8 bytes) and
 * sequence number (4 bytes), both big-endian. The delta is a varint size and the key, if the new
 * tuple is a tombstone, or else a zero; and then the replaced tuple. So the index is in commit
 * order, and its front is the collector's list of work. */
#pragma once

#include "base/bytes.h"
#include "engines/changes.h"
#include "engines/times.h"

enum {
    TUPLE_DELETED = 1,
    TUPLE_HAS_DELTA = 2,
    TUPLE_HEADER_MAX = 1 + VARINT_MAX + 5,
    DELTA_KEY_SIZE = 12,
};

struct tuple {
    uint8_t flags;
    engine_time time;
    uint32_t sequence;
    struct slice value;
};

struct delta {
    struct slice deleted_key;
    struct slice replaced;
};

static inline struct slice tuple_encode(uint8_t *bytes, const struct tuple *tuple)
{
    bytes[0] = tuple->flags;
    uint8_t *end = put_varint(bytes + 1, tuple->time);
    if (tuple->flags & TUPLE_HAS_DELTA)
        end = put_varint(end, tuple->sequence);
    return slice_of(bytes, slice_copy(end, tuple->value) - bytes);
}

static inline bool tuple_decode(struct slice bytes, struct tuple *tuple)
{
    struct decoder decoder = {.rest = bytes};
    tuple->flags = take_byte(&decoder);
    tuple->time = take_varint(&decoder);
    tuple->sequence = tuple->flags & TUPLE_HAS_DELTA ? (uint32_t)take_varint(&decoder) : 0;
    tuple->value = decoder.rest;
    return !decoder.failed && tuple->value.size <= ENGINE_ITEM_MAX;
}

static inline struct slice delta_key(uint8_t bytes[DELTA_KEY_SIZE], engine_time time,
                                     uint32_t sequence)
{
    put_u32(put_u64(bytes, __builtin_bswap64(time)), __builtin_bswap32(sequence));
    return slice_of(bytes, DELTA_KEY_SIZE);
}

static inline engine_time delta_key_time(struct slice key)
{
    return __builtin_bswap64(get_u64(key.data));
}

static inline struct slice delta_encode(uint8_t *bytes, const struct delta *delta)
{
    uint8_t *end = slice_copy(put_varint(bytes, delta->deleted_key.size), delta->deleted_key);
    return slice_of(bytes, slice_copy(end, delta->replaced) - bytes);
}

static inline bool delta_decode(struct slice bytes, struct delta *delta)
{
    struct decoder decoder = {.rest = bytes};
    delta->deleted_key = take_slice(&decoder, take_varint(&decoder));
    delta->replaced = decoder.rest;
    return !decoder.failed;
}
