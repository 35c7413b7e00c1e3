/* Which indexes a table has. They are a property of the catalog, where asking costs a table without
 * any no more than one look into a hash table.
 *
 *   0 'i' TABLE  ->  for each index: a varint id, a byte for its state, a byte that is 1 if it is
 *                    unique, a byte for its field's size, and the field */
#pragma once

#include "fs/tree/entry.h"
#include "txn/txn.h"

enum {
    INDEXES_MAX = 16,
    INDEX_SLOTS =
        2 * INDEXES_MAX, /* there are also those that replace others, or are on their way out */
    FIELD_MAX = 80,      /* so that its name in `.by` is never cut */

    TAG_INDEXES = 'i',
};

enum index_state {
    INDEX_BUILDING, /* commits keep it up, but it may lack older records */
    INDEX_READY,
    INDEX_DROPPED, /* nothing adds keys to it, and those that it has are being removed */
    INDEX_REFUSED, /* likewise, since its build met a duplicate */
};

struct index {
    uint64_t id; /* never used again */
    enum index_state state;
    bool unique;
    uint8_t field_size;
    uint8_t field[FIELD_MAX];
};

struct index_list {
    size_t count;
    struct index items[INDEX_SLOTS];
};

static inline struct slice index_field(const struct index *index)
{
    return slice_of(index->field, index->field_size);
}

static inline bool index_is_live(const struct index *index)
{
    return index->state <= INDEX_READY;
}

static inline bool index_is_ready(const struct index *index)
{
    return index->state == INDEX_READY;
}

static inline bool index_same_field(const struct index *a, const struct index *b)
{
    return slice_equal(index_field(a), index_field(b));
}

/* These two return NULL if there is none. */
struct index *definitions_find(struct index_list *list, uint64_t id);
struct index *definitions_find_field(struct index_list *list, const struct index *like);
/* Takes out those that `keep` denies. */
void definitions_filter(struct index_list *list, bool (*keep)(const struct index *));

struct slice definitions_key(struct key *key, uint64_t table);
/* Returns the table whose definitions have the key, or CATALOG_TABLE for any other key. */
uint64_t definitions_table(struct slice key);
/* Returns -EIO for bytes that make no sense. */
MUST_CHECK int definitions_decode(struct slice bytes, struct index_list *list);
MUST_CHECK int definitions_load(struct txn *txn, uint64_t table, enum txn_reading reading,
                                struct index_list *list);
/* Under the commit latch. */
MUST_CHECK int definitions_save(struct txn *txn, uint64_t table, const struct index_list *list);

/* Reads the lines of `.tables/NAME/indexes`. Returns 0, or -EINVAL or -E2BIG with a reason. */
MUST_CHECK int definitions_parse(struct slice text, struct index_list *list, struct buffer *reason);
/* Appends such a line, without its newline. */
void definitions_append_line(struct buffer *out, const struct index *index);
