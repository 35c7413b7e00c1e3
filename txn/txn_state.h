/* What the source files of a transaction share. */
#pragma once

#include "base/skiplist.h"
#include "catalog/catalog_keys.h"
#include "engines/spill/spill.h"
#include "txn/commit.h"
#include "txn/snapshot.h"
#include "txn/txn.h"

enum {
    ITEM_OVERHEAD = 80, /* about what a key costs in memory besides its bytes */
    /* In `spilled_checks` a key's value is its conflict_kind. A range is a value under this tag and
     * its number. */
    RANGE_TAG = 0xff,
};

/* A table that must still be a bulk one when the transaction commits. */
struct bulk_table {
    uint64_t id;
    bool has_spilled; /* so none of it may be in the hot engine */
};

/* The payload of a node in `writes`. */
struct write {
    uint8_t *value;
    size_t size;
    uint64_t moment; /* `bytes_written` when it was last written */
};

/* In such a node's `user_flags`. With neither of the first two, the write had no memory. */
enum {
    WRITE_PUT = 1,
    WRITE_DELETE = 2,
    WRITE_CHECKED = 4,
};

struct txn {
    struct manager *manager;
    enum txn_start start;
    enum txn_level level;
    bool latched;

    struct pin pin;
    struct snapshot snapshot;
    bool places_tables;
    bool must_settle;
    struct skipnode *last_route; /* NULL, or the route in `writes` that was looked up last */
    uint64_t last_route_table;
    bool frees; /* its commit must pass even if the hot engine is full */
    struct bulk_table *bulk_tables;
    size_t bulk_table_count;
    size_t bulk_table_capacity;

    struct skiplist writes;   /* they lie over the spilled ones */
    struct skipfinger finger; /* in `writes`: a key is often read and then written, or the next */
    struct spill spilled_writes;
    uint64_t bytes_written; /* to bulk tables, rewrites included */
    uint64_t bulk_growth;   /* of `writes` for those tables, since they last spilled */
    size_t write_count;
    uint64_t written[ENGINE_COUNT]; /* about what the writes will cost each engine */

    struct skiplist reads;
    struct skipnode *last_read; /* not in `reads` yet: the next write may make it needless */
    struct buffer scans; /* ranges: a varint size and the bytes, for each of the two bounds */
    size_t last_scan;    /* where the last one starts */
    struct spill spilled_checks; /* reads, ranges, and the keys of spilled checked writes */
    uint64_t spilled_ranges;
    uint64_t reads_charged;
    uint64_t reads_postponed; /* how much of that could not spill for lack of room */
    size_t read_count;
    uint64_t charged;

    struct note *note;
    txn_settler *finish_note;

    enum conflict_kind conflict_kind;
    struct buffer conflict_key;
};

static inline bool write_is_live(const struct skipnode *node)
{
    return node->user_flags & (WRITE_PUT | WRITE_DELETE);
}

static inline struct change write_change(struct skipnode *node)
{
    const struct write *write = SKIPNODE_PAYLOAD(struct write, node);
    return (struct change){skipnode_key(node), slice_of(write->value, write->size),
                           node->user_flags & WRITE_DELETE};
}

static inline struct range take_range(struct decoder *decoder)
{
    struct slice low = take_slice(decoder, take_varint(decoder));
    return (struct range){low, take_slice(decoder, take_varint(decoder))};
}

/* txn.c */
MUST_CHECK int txn_charge(struct txn *txn, uint64_t bytes);
void txn_refund(struct txn *txn, uint64_t bytes);

/* txn_route.c */
/* Where the table is, with the transaction's own placing of it on top. */
MUST_CHECK int txn_destination(struct txn *txn, uint64_t table, struct route *route);
/* Returns 1 if none of the table is or will be in the hot engine, else 0 or an error. */
MUST_CHECK int txn_may_spill(struct txn *txn, uint64_t table);
MUST_CHECK int txn_set_route(struct txn *txn, struct route route);
/* As txn_require_bulk(), for a table whose writes spill. */
MUST_CHECK int txn_require_all_bulk(struct txn *txn, uint64_t table);
bool txn_requires_bulk(const struct txn *txn, uint64_t table);
/* At the newest commit: whether the tables of txn_require_bulk() have stayed. */
MUST_CHECK int txn_check_bulk_tables(struct txn *txn);
int txn_raise_route_conflict(struct txn *txn, uint64_t table);

/* txn_writes.c */
void txn_free_writes(struct txn *txn);
/* All of its writes, in memory or not. */
struct source txn_own_writes(struct txn *txn);

/* txn_spill.c. Where the disk or the process lacks room, things stay in memory. */
/* Leaves the writes of the last `spared` bytes alone, as they may be written again. */
MUST_CHECK int txn_spill_writes(struct txn *txn, uint64_t spared);
MUST_CHECK int txn_spill_reads(struct txn *txn);

/* txn_track.c */
MUST_CHECK int txn_track_key(struct txn *txn, struct slice key);
MUST_CHECK int txn_track_range(struct txn *txn, struct range range);
/* For a key whose write will be checked in any case. */
void txn_untrack_last(struct txn *txn, struct slice key);
/* Puts `last_read` among the reads. */
void txn_file_last_read(struct txn *txn);

/* txn_validate.c */
/* Under the commit latch. */
MUST_CHECK int txn_validate(struct txn *txn);
/* For the holder of `large`: does most of that outside the latch, and returns with it held. */
MUST_CHECK int txn_validate_aside(struct txn *txn);
