/* The decoders of keys and values. What decodes must encode to bytes that say the same. */
#include "check/keys.h"
#include "engines/bulk/page.h"
#include "engines/bulk/tuple.h"
#include "fs/tree/xattrs.h"
#include "tests/fuzz/harness.h"

static void use_xattrs(struct entry *entry)
{
    struct buffer names = {0};
    xattrs_list(entry, &names);
    for (size_t at = 0; at < names.size; at += strlen((char *)names.data + at) + 1) {
        const char *name = (char *)names.data + at;
        struct slice value = slice_text("changed");
        if (xattrs_supported(name) && xattrs_set(entry, name, &value, 0) == 0)
            INVARIANT(entry->xattrs_size <= XATTRS_MAX);
    }
    buffer_free(&names);
}

static void try_entry(struct slice bytes)
{
    struct entry entry, again;
    uint8_t first[ENGINE_ITEM_MAX], second[ENGINE_ITEM_MAX];
    mode_t type;
    uint64_t ino;
    if (entry_decode(bytes, &entry))
        return;
    INVARIANT(entry_identify(bytes, &type, &ino) == 0);
    INVARIANT(type == (entry.attributes.mode & S_IFMT) && ino == entry.attributes.ino);
    struct slice encoded = entry_encode(first, &entry);
    INVARIANT(entry_decode(encoded, &again) == 0);
    INVARIANT(slice_equal(encoded, entry_encode(second, &again)));
    INVARIANT(again.attributes.size == entry.attributes.size &&
              again.attributes.content == entry.attributes.content);
    use_xattrs(&entry);
}

static void try_head(struct slice bytes)
{
    struct head head, again;
    struct entry entry;
    uint8_t encoded[ENGINE_ITEM_MAX];
    if (head_decode(bytes, &head, &entry))
        return;
    struct place place = {{0, head.parent}, slice_of(head.name, head.name_size)};
    INVARIANT(head_decode(head_encode(encoded, place, &entry), &again, &entry) == 0);
    INVARIANT(again.parent == head.parent &&
              slice_equal(slice_of(again.name, again.name_size), place.name));
    use_xattrs(&entry);
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static void try_times(struct slice bytes)
{
    struct attributes times, again;
    uint8_t encoded[ENGINE_ITEM_MAX];
    if (times_decode(bytes, &times))
        return;
    INVARIANT(times_decode(times_encode(encoded, &times), &again) == 0);
    INVARIANT(same_time(times.mtime, again.mtime) && same_time(times.ctime, again.ctime) &&
              same_time(times.atime, again.atime));
}

static void try_tuple(struct slice bytes)
{
    struct tuple tuple, again;
    uint8_t encoded[PAGE_BYTES];
    if (bytes.size > sizeof encoded || !tuple_decode(bytes, &tuple))
        return;
    INVARIANT(tuple_decode(tuple_encode(encoded, &tuple), &again));
    INVARIANT(again.time == tuple.time && again.flags == tuple.flags &&
              slice_equal(again.value, tuple.value) && slice_equal(again.older, tuple.older));
    if (tuple_rewind(&again, 0))
        INVARIANT(again.time <= tuple.time);
}

static void try_key(struct slice bytes)
{
    struct key_parts parts;
    struct key_range range;
    uint64_t index;
    if (keys_parse(bytes, &parts, &index) && parts.table != UINT64_MAX)
        INVARIANT(range_holds(table_range(&range, parts.table), bytes));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice bytes = slice_of(data, size);
    try_entry(bytes);
    try_head(bytes);
    try_times(bytes);
    try_tuple(bytes);
    try_key(bytes);
    return 0;
}
