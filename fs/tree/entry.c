#include "fs/tree/entry.h"

_Static_assert(TREE_KEY_MAX + 1 + 14 * VARINT_MAX + XATTRS_MAX + INLINE_MAX <= ENGINE_ITEM_MAX,
               "the largest entry must fit an engine");
_Static_assert(3 * ORDERED_MAX + 1 + CHUNK_SIZE <= ENGINE_ITEM_MAX, "so must a chunk");

static uint8_t *start_key(struct key *key, uint64_t table, uint8_t tag, uint64_t number)
{
    uint8_t *end = put_ordered(key->data, table);
    *end = tag;
    return put_ordered(end + 1, number);
}

static struct slice end_key(struct key *key, const uint8_t *end)
{
    key->size = end - key->data;
    return key_slice(key);
}

static uint64_t top_folder(uint64_t table)
{
    return table == CATALOG_TABLE ? ROOT_INO : table;
}

static uint64_t folder_number(struct folder folder)
{
    return folder.ino == top_folder(folder.table) ? 0 : folder.ino;
}

struct slice entry_key(struct key *key, struct place place)
{
    INVARIANT(place.name.size <= NAME_MAX);
    uint8_t *end = start_key(key, place.folder.table, TAG_ENTRY, folder_number(place.folder));
    return end_key(key, slice_copy(end, place.name));
}

struct slice folder_key(struct key *key, struct folder folder, uint8_t tag)
{
    return end_key(key, start_key(key, folder.table, tag, folder_number(folder)));
}

struct slice chunk_key(struct key *key, uint64_t table, uint64_t content, uint64_t index)
{
    return end_key(key, put_ordered(start_key(key, table, TAG_CHUNK, content), index));
}

struct range entries_range(struct key_range *range, struct folder folder)
{
    uint64_t number = folder_number(folder);
    end_key(&range->low, start_key(&range->low, folder.table, TAG_ENTRY, number));
    end_key(&range->high, start_key(&range->high, folder.table, TAG_ENTRY, number + 1));
    return key_range_of(range);
}

struct range all_entries_range(struct key_range *range, uint64_t table)
{
    end_key(&range->low, start_key(&range->low, table, TAG_ENTRY, 0));
    end_key(&range->high, start_key(&range->high, table, TAG_ENTRY + 1, 0));
    return key_range_of(range);
}

struct range chunks_range(struct key_range *range, uint64_t table, uint64_t content, uint64_t index)
{
    chunk_key(&range->low, table, content, index);
    end_key(&range->high, start_key(&range->high, table, TAG_CHUNK, content + 1));
    return key_range_of(range);
}

struct range table_range(struct key_range *range, uint64_t table)
{
    end_key(&range->low, put_ordered(range->low.data, table));
    end_key(&range->high, put_ordered(range->high.data, table + 1));
    return key_range_of(range);
}

struct key_parts key_parse(struct slice key)
{
    struct decoder decoder = {.rest = key};
    struct key_parts parts;
    parts.table = take_ordered(&decoder);
    parts.tag = take_byte(&decoder);
    parts.number = take_ordered(&decoder);
    parts.name = decoder.rest;
    if (parts.number == 0)
        parts.number = top_folder(parts.table);
    return parts;
}

static uint8_t *put_rights(uint8_t *end, const struct entry *entry)
{
    end = put_varint(end, entry->attributes.mode & ALLPERMS);
    end = put_varint(end, entry->attributes.uid);
    end = put_varint(end, entry->attributes.gid);
    end = put_varint(end, entry->xattrs_size);
    return slice_copy(end, slice_of(entry->xattrs, entry->xattrs_size));
}

/* Copies a run of at most `most` bytes that has its size before it, and returns that size. */
static size_t take_sized(struct decoder *decoder, uint8_t *target, size_t most)
{
    uint64_t size = take_varint(decoder);
    decoder->failed |= size > most;
    struct slice bytes = take_slice(decoder, size);
    slice_copy(target, bytes);
    return bytes.size;
}

static void take_rights(struct decoder *decoder, mode_t type, struct entry *entry)
{
    entry->attributes.mode = type | (take_varint(decoder) & ALLPERMS);
    entry->attributes.uid = (uid_t)take_varint(decoder);
    entry->attributes.gid = (gid_t)take_varint(decoder);
    entry->xattrs_size = take_sized(decoder, entry->xattrs, XATTRS_MAX);
}

/* The seconds wrap around, so any two times have a difference. */
static uint8_t *put_time(uint8_t *end, struct timespec time, struct timespec base)
{
    end = put_signed(end, (int64_t)((uint64_t)time.tv_sec - (uint64_t)base.tv_sec));
    return put_signed(end, time.tv_nsec - base.tv_nsec);
}

static struct timespec take_time(struct decoder *decoder, struct timespec base)
{
    uint64_t seconds = (uint64_t)base.tv_sec + (uint64_t)take_signed(decoder);
    uint64_t nanoseconds = (uint64_t)base.tv_nsec + (uint64_t)take_signed(decoder);
    decoder->failed |= nanoseconds >= 1000000000;
    return (struct timespec){(time_t)seconds, (long)nanoseconds};
}

static uint8_t *put_times(uint8_t *end, const struct attributes *attributes)
{
    end = put_time(end, attributes->mtime, (struct timespec){0});
    end = put_time(end, attributes->ctime, attributes->mtime);
    return put_time(end, attributes->atime, attributes->mtime);
}

static void take_times(struct decoder *decoder, struct attributes *attributes)
{
    attributes->mtime = take_time(decoder, (struct timespec){0});
    attributes->ctime = take_time(decoder, attributes->mtime);
    attributes->atime = take_time(decoder, attributes->mtime);
}

static int finish(const struct decoder *decoder)
{
    return decoder->failed || decoder->rest.size ? -EIO : 0;
}

struct slice entry_encode(uint8_t *bytes, const struct entry *entry)
{
    const struct attributes *attributes = &entry->attributes;
    bytes[0] = S_ISDIR(attributes->mode)   ? CATALOG_NAME_KIND
               : S_ISLNK(attributes->mode) ? 'l'
                                           : 'f';
    uint8_t *end = put_varint(bytes + 1, attributes->ino);
    if (S_ISDIR(attributes->mode))
        return slice_of(bytes, end - bytes);
    end = put_times(put_rights(end, entry), attributes);
    end = put_varint(end, attributes->size);
    end = put_signed(end, (int64_t)(attributes->content - attributes->ino));
    if (!is_chunked(attributes))
        end = slice_copy(end, slice_of(entry->data, attributes->size));
    return slice_of(bytes, end - bytes);
}

static void take_identity(struct decoder *decoder, mode_t *type, uint64_t *ino)
{
    uint8_t kind = take_byte(decoder);
    decoder->failed |= kind != CATALOG_NAME_KIND && kind != 'l' && kind != 'f';
    *type = kind == CATALOG_NAME_KIND ? S_IFDIR : kind == 'l' ? S_IFLNK : S_IFREG;
    *ino = take_varint(decoder);
}

int entry_identify(struct slice bytes, mode_t *type, uint64_t *ino)
{
    struct decoder decoder = {.rest = bytes};
    take_identity(&decoder, type, ino);
    return decoder.failed ? -EIO : 0;
}

int entry_decode(struct slice bytes, struct entry *entry)
{
    struct decoder decoder = {.rest = bytes};
    struct attributes *attributes = &entry->attributes;
    *attributes = (struct attributes){0};
    entry->xattrs_size = 0;
    take_identity(&decoder, &attributes->mode, &attributes->ino);
    if (S_ISDIR(attributes->mode))
        return finish(&decoder);
    take_rights(&decoder, attributes->mode, entry);
    take_times(&decoder, attributes);
    attributes->size = take_varint(&decoder);
    attributes->content = attributes->ino + (uint64_t)take_signed(&decoder);
    if (!is_chunked(attributes))
        slice_copy(entry->data, take_slice(&decoder, attributes->size));
    return finish(&decoder);
}

struct slice head_encode(uint8_t *bytes, struct place place, const struct entry *entry)
{
    uint8_t *end = put_varint(put_varint(bytes, place.folder.ino), place.name.size);
    return slice_of(bytes, put_rights(slice_copy(end, place.name), entry) - bytes);
}

int head_decode(struct slice bytes, struct head *head, struct entry *entry)
{
    struct decoder decoder = {.rest = bytes};
    head->parent = take_varint(&decoder);
    head->name_size = take_sized(&decoder, head->name, NAME_MAX);
    take_rights(&decoder, S_IFDIR, entry);
    return finish(&decoder);
}

struct slice times_encode(uint8_t *bytes, const struct attributes *attributes)
{
    return slice_of(bytes, put_times(bytes, attributes) - bytes);
}

int times_decode(struct slice bytes, struct attributes *attributes)
{
    struct decoder decoder = {.rest = bytes};
    take_times(&decoder, attributes);
    return finish(&decoder);
}
