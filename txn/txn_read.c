/* Reads: the snapshot with the transaction's own writes on top, and the record of what was read. */
#include "txn/txn_state.h"

static bool is_tracked(const struct txn *txn, enum txn_reading reading)
{
    return reading == TXN_TRACKED && txn->level == TXN_SERIALIZABLE;
}

static int track_key(struct txn *txn, struct slice key)
{
    if (skiplist_find(&txn->reads, key))
        return 0;
    int error = txn_charge(txn, ITEM_OVERHEAD + key.size);
    struct skipnode *node = error ? NULL : skiplist_new_node(&txn->reads, key);
    if (!node)
        return error ? error : -ENOMEM;
    skiplist_insert(&txn->reads, node);
    txn->read_count++;
    return 0;
}

int txn_get(struct txn *txn, struct slice key, enum txn_reading reading, struct engine_value *value)
{
    struct skipnode *own = reading == TXN_COMMITTED ? NULL : skiplist_find(&txn->writes, key);
    if (own && write_is_live(own)) {
        struct change change = write_change(own);
        value->size = change.value.size;
        slice_copy(value->data, change.value);
        return change.deleted ? -ENOENT : 0;
    }
    struct engine *engine;
    engine_time time;
    int error = txn_reach(txn, key, &engine, &time);
    if (!error && is_tracked(txn, reading))
        error = track_key(txn, key);
    if (error)
        return error;
    return engine ? engine->ops->get(engine, time, key, value) : -ENOENT;
}

static void append_bound(struct buffer *scans, struct slice bound)
{
    uint8_t size[VARINT_MAX];
    buffer_append(scans, size, put_varint(size, bound.size) - size);
    buffer_append_slice(scans, bound);
}

/* A listing comes in pieces, each of which carries the last range on. */
static int track_range(struct txn *txn, struct range range)
{
    size_t size_before = txn->scans.size;
    struct decoder last = {.rest = slice_skip(buffer_slice(&txn->scans), txn->last_scan)};
    struct range known = take_range(&last);
    bool joins = !last.failed && slice_compare(range.low, known.low) >= 0 &&
                 slice_compare(range.low, known.high) <= 0;
    if (joins && slice_compare(range.high, known.high) <= 0)
        return 0;
    if (joins) {
        txn->scans.size = known.low.data + known.low.size - txn->scans.data;
    } else {
        txn->last_scan = txn->scans.size;
        txn->read_count++;
        append_bound(&txn->scans, range.low);
    }
    append_bound(&txn->scans, range.high);
    int error = buffer_status(&txn->scans);
    return error ? error : txn_charge(txn, max_u64(txn->scans.size, size_before) - size_before);
}

struct merge {
    struct txn *txn;
    struct range range;
    enum direction direction;
    item_visitor *visit;
    void *context;
    struct skipnode *own; /* the next write of the range */
    bool stopped;
    size_t last_size;
    uint8_t last[ENGINE_KEY_MAX + 1]; /* the key at which the visitor stopped */
};

static int emit(struct merge *merge, struct slice key, struct slice value)
{
    int status = merge->visit(merge->context, key, value);
    if (status == VISIT_STOP) {
        merge->stopped = true;
        merge->last_size = key.size;
        slice_copy(merge->last, key);
    }
    return status;
}

static int emit_own(struct merge *merge)
{
    struct skipnode *node = merge->own;
    merge->own = skiplist_step(&merge->txn->writes, node, merge->range, merge->direction);
    struct change change = write_change(node);
    return node->user_flags & WRITE_PUT ? emit(merge, change.key, change.value) : 0;
}

static int emit_stored(void *context, struct slice key, struct slice value)
{
    struct merge *merge = context;
    while (merge->own) {
        int order = slice_compare(skipnode_key(merge->own), key);
        if (merge->direction == FORWARD ? order > 0 : order < 0)
            break;
        bool replaces = order == 0 && write_is_live(merge->own);
        int status = emit_own(merge);
        if (status || replaces)
            return status;
    }
    return emit(merge, key, value);
}

/* The part of the range that the scan has shown. */
static struct range covered(struct merge *merge)
{
    struct range range = merge->range;
    if (merge->stopped && merge->direction == BACKWARD) {
        range.low = slice_of(merge->last, merge->last_size);
    } else if (merge->stopped) {
        merge->last[merge->last_size] = 0;
        range.high = slice_of(merge->last, merge->last_size + 1);
    }
    return range;
}

int txn_scan(struct txn *txn, struct range range, enum direction direction,
             enum txn_reading reading, item_visitor *visit, void *context)
{
    struct merge merge = {txn, range, direction, visit, context, .stopped = false};
    if (reading != TXN_COMMITTED)
        merge.own = skiplist_first(&txn->writes, range, direction);
    struct engine *engine;
    engine_time time;
    int status = txn_reach(txn, range.low, &engine, &time);
    if (!status && engine)
        status = engine->ops->scan(engine, time, range, direction, emit_stored, &merge);
    while (!status && !merge.stopped && merge.own)
        status = visit_result(emit_own(&merge));
    return status || !is_tracked(txn, reading) ? status : track_range(txn, covered(&merge));
}
