/* Reads an index as a transaction sees it. Under `serializable` the reads are checked at commit. */
#pragma once

#include "fs/index/postings.h"
#include "fs/tree/access.h"

struct query {
    struct tree *tree;
    struct txn *txn; /* has the postings */
    uint64_t table;
    struct index index;
    /* If set, the index shows only the records that this user may list and read. */
    const struct caller *caller;
};

/* Gives the indexes that can be read. */
MUST_CHECK int query_indexes(struct tree *tree, uint64_t table, struct index_list *list);
/* Returns -ENOENT unless the index is among those. */
MUST_CHECK int query_open(struct query *query, struct tree *tree, uint64_t table, uint64_t id);

/* Returns as an item_visitor does. */
typedef int posting_visitor(void *context, struct posting posting);
/* Visits one posting for each value, or each posting of one value. Both start after the value or
 * holder `after`, unless that is empty. */
MUST_CHECK int query_values(struct query *query, struct slice after, posting_visitor *visit,
                            void *context);
MUST_CHECK int query_holders(struct query *query, struct slice value, struct slice after,
                             posting_visitor *visit, void *context);
/* Returns 0, or -ENOENT if the index does not show the posting. */
MUST_CHECK int query_check(struct query *query, struct posting posting);

/* Appends the record's path within its table. */
MUST_CHECK int query_append_path(struct tree *tree, struct place place, struct buffer *out);
/* The other way. The place's name lies in `path`. Returns -ENOENT if a folder is missing. */
MUST_CHECK int query_find_place(struct tree *tree, uint64_t table, struct slice path,
                                struct place *place);

/* Returns -EEXIST if a committed record at another place has one of the values, of which there is
 * one for each of these unique indexes. */
MUST_CHECK int query_check_free(struct tree *tree, struct place place,
                                const struct index_list *list, const struct value *values);

/* If the key of a conflict belongs to an index, appends the reason and returns true. */
bool query_explain_conflict(struct tree *tree, struct slice key, struct buffer *out);
