/* Keeps a table's indexes up in the commit that changes its records.
 *
 * Postings are derived from the entries that the transaction has written, when it commits or reads
 * an index. So every way of writing is covered, a record is parsed once however many pieces it came
 * in, and `unique` has to hold only at the end.
 *
 * Where a written entry conflicts with other commits, its postings cannot go stale, and they are
 * made outside the commit latch. The rest is made under the latch, on the newest state: everything
 * under `read-committed`, and whatever belongs to an index that was not ready in the snapshot. */
#pragma once

#include "base/buffer.h"

struct tree;
struct txn;

/* A part of a tree. It starts zeroed. */
struct upkeep {
    struct written_table *tables;
    size_t count;
    size_t capacity;
    /* Under `read-committed` index reads go here, where the postings of its own writes lie over one
     * snapshot. It never commits. */
    struct txn *shadow;
    int failure; /* after which postings are half made */
    struct buffer complaint;
};

void upkeep_free(struct upkeep *upkeep);

/* Call these when an entry is written, and when a table stops being one. That ends its indexes. */
MUST_CHECK int upkeep_note_entry(struct tree *tree, struct slice key);
MUST_CHECK int upkeep_note_removal(struct tree *tree, uint64_t table);

/* Gives a transaction in which the table's ready indexes agree with the tree's records. */
MUST_CHECK int upkeep_reader(struct tree *tree, uint64_t table, struct txn **txn);

/* Call the first before the commit, and the second in its settler. Both give -EEXIST for a
 * duplicate, and then `complaint` says which. */
MUST_CHECK int upkeep_prepare(struct tree *tree);
MUST_CHECK int upkeep_settle(struct tree *tree);
