/* Reads: the snapshot with the transaction's own writes on top. */
#include "txn/txn_state.h"

static bool is_tracked(const struct txn *txn, enum txn_reading reading)
{
    return reading == TXN_TRACKED && txn->level == TXN_SERIALIZABLE;
}

/* Returns -ENOENT if it has not written the key. */
static int get_own(struct txn *txn, struct slice key, bool *deleted, struct engine_value *value)
{
    struct skipnode *node = skiplist_find_near(&txn->writes, &txn->finger, key);
    if (!node || !write_is_live(node))
        return spill_get(&txn->spilled_writes, key, deleted, value);
    struct change change = write_change(node);
    *deleted = change.deleted;
    value->size = change.value.size;
    slice_copy(value->data, change.value);
    return 0;
}

int txn_get(struct txn *txn, struct slice key, enum txn_reading reading, struct engine_value *value)
{
    bool deleted = false;
    int error = reading == TXN_COMMITTED ? -ENOENT : get_own(txn, key, &deleted, value);
    if (error != -ENOENT)
        return deleted ? -ENOENT : error;
    error = is_tracked(txn, reading) ? txn_track_key(txn, key) : 0;
    return error ? error : snapshot_get(&txn->snapshot, key, value);
}

void txn_prefetch(struct txn *txn, struct slice *keys, size_t count)
{
    size_t on_disk = 0;
    for (size_t i = 0; i < count; i++) {
        struct route route;
        if (!snapshot_route(&txn->snapshot, key_table(keys[i]), &route) &&
            route.kind == ENGINE_BULK)
            keys[on_disk++] = keys[i];
    }
    struct engine *bulk = txn->manager->engines[ENGINE_BULK];
    bulk->ops->prefetch(bulk, keys, on_disk);
}

struct scan {
    struct item_relay user;
    size_t last_size;                 /* 0 unless the visitor has stopped */
    uint8_t last[ENGINE_KEY_MAX + 1]; /* the key at which it did */
};

static int emit(void *context, const struct change *change)
{
    struct scan *scan = context;
    int status = relay_change_as_item(&scan->user, change);
    if (status == VISIT_STOP) {
        scan->last_size = change->key.size;
        slice_copy(scan->last, change->key);
    }
    return status;
}

/* The part of the range that the scan has shown. */
static struct range covered(struct scan *scan, struct range range, enum direction direction)
{
    if (scan->last_size && direction == BACKWARD) {
        range.low = slice_of(scan->last, scan->last_size);
    } else if (scan->last_size) {
        scan->last[scan->last_size] = 0;
        range.high = slice_of(scan->last, scan->last_size + 1);
    }
    return range;
}

int txn_scan(struct txn *txn, struct range range, enum direction direction,
             enum txn_reading reading, item_visitor *visit, void *context)
{
    struct scan scan;
    scan.user = (struct item_relay){visit, context};
    scan.last_size = 0;
    struct overlay all = {txn_own_writes(txn), snapshot_source(&txn->snapshot), NULL};
    int error = reading == TXN_COMMITTED || txn->write_count == 0
                    ? all.lower.scan(all.lower.self, range, direction, emit, &scan)
                    : overlay_scan(&all, range, direction, emit, &scan);
    if (error || !is_tracked(txn, reading))
        return error;
    return txn_track_range(txn, covered(&scan, range, direction));
}

static int scan_nothing(UNUSED void *self, UNUSED struct range range,
                        UNUSED enum direction direction, UNUSED change_visitor *visit,
                        UNUSED void *context)
{
    return 0;
}

/* An overlay reads ahead, and so outlasts a spill that the visitor causes. */
int txn_scan_writes(struct txn *txn, struct range range, change_visitor *visit, void *context)
{
    struct overlay own = {txn_own_writes(txn), {scan_nothing, NULL}, NULL};
    return overlay_scan(&own, range, FORWARD, visit, context);
}
