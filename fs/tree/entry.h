/* Records, symbolic links and folders as keys and values.
 *
 * TABLE, FOLDER, CONTENT and INDEX are ordered numbers. A table's id is its folder's inode number,
 * and FOLDER is 0 for that folder itself. The root folder is table 0, the catalog.
 *
 *   TABLE 'c' CONTENT INDEX  a chunk: CHUNK_SIZE bytes of a record. What is missing reads as zeroes
 *   TABLE 'e' FOLDER NAME    an entry: 'd' and the inode number for a folder; or 'f' for a record
 *                            or 'l' for a link, the inode number, rights, times, the size, the
 *                            content id less the inode number (signed), and any inline bytes
 *   TABLE 'h' FOLDER         a folder's head: its parent's inode number, its name's size and bytes,
 *                            and its rights
 *   TABLE 't' FOLDER         a folder's times
 *
 * Rights are the permission bits, owner, group, and the size and bytes of the extended attributes.
 * Times are signed seconds and nanoseconds for the modification, and then for the status change and
 * the access as differences from it. All numbers in values are varints.
 *
 * A folder is spread over three keys so that walking through it, and adding names to it, touch
 * nothing that the other does. */
#pragma once

#include <limits.h>
#include <sys/stat.h>

#include "base/range.h"
#include "catalog/catalog_keys.h"
#include "engines/changes.h"

enum {
    ROOT_INO = 1,
    INLINE_MAX = 1024, /* a larger record is kept as chunks */
    CHUNK_SIZE = 4000,
    XATTRS_MAX = 2560,
    TREE_KEY_MAX = 2 * ORDERED_MAX + 1 + NAME_MAX + 1,

    TAG_CHUNK = 'c',
    TAG_ENTRY = CATALOG_NAME_TAG,
    TAG_HEAD = 'h',
    TAG_TIMES = 't',
};

struct folder {
    uint64_t table;
    uint64_t ino;
};

#define ROOT_FOLDER ((struct folder){CATALOG_TABLE, ROOT_INO})

/* The table of the stored procedures. It is like any other, but the root does not list it, and it
 * is neither renamed nor removed. */
#define PROCS_TABLE ".procs"

/* Where an entry is. The root folder's own place has ROOT_FOLDER and an empty name. */
struct place {
    struct folder folder;
    struct slice name;
};

struct attributes {
    uint64_t ino;
    mode_t mode;
    uid_t uid;
    gid_t gid;
    struct timespec atime;
    struct timespec mtime;
    struct timespec ctime;
    uint64_t size;
    /* Names the chunks. It stays through appends and writes in place, and a replacement has a new
     * one, which is how a file that is open tells the two apart. */
    uint64_t content;
};

struct entry {
    struct attributes attributes;
    size_t xattrs_size;
    uint8_t xattrs[XATTRS_MAX];
    uint8_t data[INLINE_MAX];
};

struct head {
    uint64_t parent;
    size_t name_size;
    uint8_t name[NAME_MAX];
};

struct key {
    size_t size;
    uint8_t data[TREE_KEY_MAX];
};

/* The two ends of a range of keys. */
struct key_range {
    struct key low;
    struct key high;
};

/* A key taken apart. `number` is the folder's inode number, or the content id. */
struct key_parts {
    uint64_t table;
    uint8_t tag;
    uint64_t number;
    struct slice name;
};

static inline bool is_chunked(const struct attributes *attributes)
{
    return attributes->size > INLINE_MAX;
}

/* Notes in a folder's times that its names changed `when`, unless they have changed since. */
static inline void stamp_folder(struct attributes *folder, struct timespec when)
{
    struct timespec last = folder->ctime;
    if (last.tv_sec < when.tv_sec || (last.tv_sec == when.tv_sec && last.tv_nsec < when.tv_nsec))
        folder->mtime = folder->ctime = when;
}

static inline bool folder_equal(struct folder a, struct folder b)
{
    return a.table == b.table && a.ino == b.ino;
}

static inline bool is_procs_table(struct place place)
{
    return place.folder.table == CATALOG_TABLE && slice_equal(place.name, slice_text(PROCS_TABLE));
}

/* The folder that an entry in `parent` stands for. */
static inline struct folder subfolder(struct folder parent, uint64_t ino)
{
    return (struct folder){parent.table == CATALOG_TABLE && ino != ROOT_INO ? ino : parent.table,
                           ino};
}

static inline struct slice key_slice(const struct key *key)
{
    return slice_of(key->data, key->size);
}

static inline struct range key_range_of(const struct key_range *range)
{
    return (struct range){key_slice(&range->low), key_slice(&range->high)};
}

struct slice entry_key(struct key *key, struct place place);
/* `tag` is TAG_HEAD or TAG_TIMES. */
struct slice folder_key(struct key *key, struct folder folder, uint8_t tag);
struct slice chunk_key(struct key *key, uint64_t table, uint64_t content, uint64_t index);
struct range entries_range(struct key_range *range, struct folder folder);
/* Those of all folders in the table. */
struct range all_entries_range(struct key_range *range, uint64_t table);
/* The chunks from `index` on. */
struct range chunks_range(struct key_range *range, uint64_t table, uint64_t content,
                          uint64_t index);
struct range table_range(struct key_range *range, uint64_t table);
struct key_parts key_parse(struct slice key);

/* Each encoder writes to `bytes`, which has room for ENGINE_ITEM_MAX. Each decoder returns -EIO
 * for bytes that make no sense. A folder's entry gives only its type and inode number. */
struct slice entry_encode(uint8_t *bytes, const struct entry *entry);
MUST_CHECK int entry_decode(struct slice bytes, struct entry *entry);
/* Just the type bits of the mode, and the inode number. */
MUST_CHECK int entry_identify(struct slice bytes, mode_t *type, uint64_t *ino);
struct slice head_encode(uint8_t *bytes, struct place place, const struct entry *entry);
MUST_CHECK int head_decode(struct slice bytes, struct head *head, struct entry *entry);
struct slice times_encode(uint8_t *bytes, const struct attributes *attributes);
MUST_CHECK int times_decode(struct slice bytes, struct attributes *attributes);
