/* What the source files of a transaction share. */
#pragma once

#include "base/skiplist.h"
#include "catalog/catalog_keys.h"
#include "txn/txn.h"

enum {
    ITEM_OVERHEAD = 80, /* about what a key costs in memory besides its bytes */
};

/* The payload of a node in `writes`. */
struct write {
    uint8_t *value;
    size_t size;
};

/* In such a node's `user_flags`. With neither of the first two, the write had no memory. */
enum {
    WRITE_PUT = 1,
    WRITE_DELETE = 2,
    WRITE_CHECKED = 4,
};

/* A table, and its engine in the snapshot; ENGINE_COUNT if it is not there. */
struct route {
    uint64_t table;
    enum engine_kind kind;
};

struct txn {
    struct manager *manager;
    enum txn_start start;
    enum txn_level level;
    bool latched;

    struct pin pin;
    hot_time anchor;
    bool crossed; /* whether `bulk` has been selected for `anchor` */
    bulk_time bulk;

    struct route *routes;
    size_t route_count;
    size_t route_capacity;
    bool places_tables;

    struct skiplist writes;
    struct skiplist reads;
    struct buffer scans; /* ranges: a varint size and the bytes, for each of the two bounds */
    size_t last_scan;    /* where the last one starts */
    size_t write_count;
    size_t read_count;
    uint64_t charged;
    uint64_t written[ENGINE_COUNT]; /* about what the writes will cost each engine */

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
void txn_move_to(struct txn *txn, hot_time anchor);
MUST_CHECK int txn_charge(struct txn *txn, uint64_t bytes);

/* txn_route.c */
MUST_CHECK int txn_route(struct txn *txn, uint64_t table, enum engine_kind *kind);
/* The engine that holds the key in the snapshot, and the snapshot's time there. The engine is NULL
 * if the key's table is not in the snapshot. */
MUST_CHECK int txn_reach(struct txn *txn, struct slice key, struct engine **engine,
                         engine_time *time);

/* txn_validate.c: under the commit latch. */
MUST_CHECK int txn_validate(struct txn *txn);
