/* The state after one commit, in both engines: which engine has a key, and what it holds there.
 *
 * While a table moves, each of its keys is in exactly one of the two. The caller keeps the anchor
 * pinned, or holds the commit latch and reads the newest. One thread at a time may use it. */
#pragma once

#include "engines/overlay.h"
#include "txn/manager.h"

struct route {
    uint64_t table;
    enum engine_kind kind; /* where writes go; ENGINE_COUNT if there is no such table */
    bool moving;           /* the other engine may still have keys of it */
};

/* Set the first two in a zeroed struct. */
struct snapshot {
    struct manager *manager;
    hot_time anchor;
    bool crossed; /* whether `bulk` has been selected for `anchor` */
    bulk_time bulk;
    struct route *routes;
    size_t route_count;
    size_t route_capacity;
};

void snapshot_free(struct snapshot *snapshot);
void snapshot_move_to(struct snapshot *snapshot, hot_time anchor);

/* Its time in that engine. For the bulk engine, this is what asks the registry. */
engine_time snapshot_time(struct snapshot *snapshot, enum engine_kind kind);
MUST_CHECK int snapshot_route(struct snapshot *snapshot, uint64_t table, struct route *route);
/* From the value of the table's route in the catalog. */
struct route route_decode(uint64_t table, uint8_t value);

/* Returns -ENOENT if the key has no value. */
MUST_CHECK int snapshot_get(struct snapshot *snapshot, struct slice key,
                            struct engine_value *value);
/* Its ranges must lie in one table. */
struct source snapshot_source(struct snapshot *snapshot);
/* Scans just one of the engines. */
MUST_CHECK int snapshot_scan_engine(struct snapshot *snapshot, enum engine_kind kind,
                                    struct range range, enum direction direction,
                                    item_visitor *visit, void *context);
