/* What an index holds, as keys of its table. They therefore move, spill and are copied with it.
 *
 *   TABLE 'x' ID VALUE HOLDER  ->  nothing   a posting
 *   TABLE 'x' ID VALUE         ->  HOLDER    a posting of a unique index
 *   TABLE 'v' ID HOLDER        ->  VALUE     its reverse, so that no old record has to be parsed
 *
 * ID is the index's, as an ordered number. VALUE is as in value.h. HOLDER is a record's place as
 * its entry's key ends: FOLDER NAME. So renaming a folder within its table changes no posting.
 *
 * The keys are read untracked and written blindly, as chunks are: their record's entry is where
 * a change conflicts. Only a unique value is contested between records. */
#pragma once

#include "fs/index/fields.h"
#include "fs/tree/tree.h"

enum {
    TAG_POSTING = 'x',
    TAG_REVERSE = 'v',
    HOLDER_MAX = ORDERED_MAX + NAME_MAX,
};

struct index_key {
    size_t size;
    uint8_t data[2 * ORDERED_MAX + 1 + VALUE_MAX + HOLDER_MAX + 1];
};

struct index_range {
    struct index_key low;
    struct index_key high;
};

/* A posting or a reverse, taken apart. */
struct posting {
    struct slice value;
    struct slice holder;
};

static inline struct slice index_key_slice(const struct index_key *key)
{
    return slice_of(key->data, key->size);
}

static inline struct range index_range_of(const struct index_range *range)
{
    return (struct range){index_key_slice(&range->low), index_key_slice(&range->high)};
}

/* The start of an index's keys under one tag. */
struct slice index_key_start(struct index_key *key, uint64_t table, uint8_t tag, uint64_t id);
struct slice index_key_append(struct index_key *key, struct slice bytes);
struct range index_range(struct index_range *range, uint64_t table, uint8_t tag, uint64_t id);
struct slice posting_key(struct index_key *key, uint64_t table, const struct index *index,
                         struct posting posting);
struct slice reverse_key(struct index_key *key, uint64_t table, uint64_t id, struct slice holder);
/* For a key of either tag. Returns -EIO for bytes that make no sense. */
MUST_CHECK int posting_decode(const struct index *index, struct slice key, struct slice value,
                              struct posting *posting);

struct slice holder_of_entry(struct slice entry_key);
/* For a holder from posting_decode() or holder_of_entry(). */
struct place holder_place(uint64_t table, struct slice holder);

/* Gives the values of what has the entry, which is NULL if there is nothing. */
MUST_CHECK int postings_values(struct tree *tree, uint64_t table, const struct slice *entry,
                               const struct index_list *list, struct value *values);

/* Brings postings up to date with records. */
struct poster {
    struct tree *tree; /* has the records */
    struct txn *txn;   /* has the postings; usually the tree's own */
    uint64_t table;
    const struct index_list *list;
    /* Set it unless `txn` holds the commit latch or never commits. It gets, as changes, the first
     * few unique postings that others could take meanwhile. Any more are checked writes. */
    struct buffer *claims;
    /* Is set once a record goes without a posting because its unique value is taken. */
    bool has_duplicate;
    struct buffer *complaint; /* says so in words, if given */
};

/* `entry` is as above. Doing it again changes nothing more. */
MUST_CHECK int postings_update(struct poster *poster, struct slice holder,
                               const struct slice *entry);
/* Says that `ours` wants a unique value which `theirs` has. */
void postings_complain(struct poster *poster, const struct index *index, struct posting ours,
                       struct slice theirs);
