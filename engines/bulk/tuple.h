/* Versions in the bulk engine.
 *
 * The main tree holds a tuple for each key: its newest version, and for a key that changes often
 * some older ones too, newest first. A version is a byte of flags; a varint of the commit's time;
 * with TUPLE_HAS_INLINE, which says that another follows, a varint of the value's size; the value.
 *
 * The other trees have dated keys: a big-endian u64 time, and then a key of the main tree.
 *
 *   delta index      the tuple that the commit of that time replaced. TUPLE_HAS_DELTA on a tuple's
 *                    last version says that there is or was one under that version's time
 *   tombstone index  nothing; the commit left a tombstone or inline versions to be cleared away
 *   graveyard        for the long snapshot of that time, a varint: the time of the delta that has
 *                    its version; or 0 if it has none, and the key has come and gone since
 *
 * The first two are in commit order, so their fronts are the collector's lists of work. */
#pragma once

#include "base/bytes.h"
#include "engines/changes.h"
#include "engines/times.h"

enum {
    TUPLE_DELETED = 1,
    TUPLE_HAS_DELTA = 2,
    TUPLE_HAS_INLINE = 4,
    TUPLE_HEADER_MAX = 1 + VARINT_MAX + 2,
    TUPLE_INLINE_MAX = 1024, /* the bytes of a tuple with several versions */
    DATE_SIZE = 8,
};

/* In the order of their roots in a checkpoint. */
enum bulk_tree {
    TREE_MAIN,
    TREE_DELTAS,
    TREE_TOMBSTONES,
    TREE_GRAVEYARD,
    TREE_COUNT,
};

/* A tuple's first version, and the bytes of the rest. */
struct tuple {
    uint8_t flags;
    engine_time time;
    struct slice value;
    struct slice older;
};

struct dated_key {
    size_t size;
    uint8_t data[DATE_SIZE + ENGINE_KEY_MAX + 1];
};

/* Returns the address after the version, where `older` would follow. */
static inline uint8_t *tuple_put_version(uint8_t *bytes, const struct tuple *tuple)
{
    bytes[0] = tuple->flags;
    uint8_t *end = put_varint(bytes + 1, tuple->time);
    if (tuple->flags & TUPLE_HAS_INLINE)
        end = put_varint(end, tuple->value.size);
    return slice_copy(end, tuple->value);
}

static inline struct slice tuple_encode(uint8_t *bytes, const struct tuple *tuple)
{
    return slice_of(bytes, slice_copy(tuple_put_version(bytes, tuple), tuple->older) - bytes);
}

static inline bool tuple_decode(struct slice bytes, struct tuple *tuple)
{
    struct decoder decoder = {.rest = bytes};
    tuple->flags = take_byte(&decoder);
    tuple->time = take_varint(&decoder);
    uint64_t size = tuple->flags & TUPLE_HAS_INLINE ? take_varint(&decoder) : decoder.rest.size;
    tuple->value = take_slice(&decoder, size);
    tuple->older = decoder.rest;
    return !decoder.failed && size <= ENGINE_ITEM_MAX;
}

/* Goes back through the inline versions to the one that was the newest at `time`, or else to the
 * last. Returns false if they make no sense. */
static inline bool tuple_rewind(struct tuple *tuple, engine_time time)
{
    while (tuple->time > time && tuple->flags & TUPLE_HAS_INLINE) {
        engine_time newer = tuple->time;
        if (!tuple_decode(tuple->older, tuple) || tuple->time >= newer)
            return false;
    }
    return true;
}

/* `key` may also be a range's bound, which can be a byte longer than any key. */
static inline struct slice dated_key(struct dated_key *dated, engine_time time, struct slice key)
{
    INVARIANT(DATE_SIZE + key.size <= sizeof dated->data);
    dated->size = slice_copy(put_u64(dated->data, __builtin_bswap64(time)), key) - dated->data;
    return slice_of(dated->data, dated->size);
}

/* Returns false if the bytes are no dated key. */
static inline bool dated_key_decode(struct slice bytes, engine_time *time, struct slice *key)
{
    if (bytes.size <= DATE_SIZE)
        return false;
    *time = __builtin_bswap64(get_u64(bytes.data));
    *key = slice_skip(bytes, DATE_SIZE);
    return true;
}
