/* The record of what a serializable transaction has read. */
#include "txn/txn_state.h"

static int charge(struct txn *txn, uint64_t bytes)
{
    int error = txn_charge(txn, bytes);
    txn->reads_charged += error ? 0 : bytes;
    return error;
}

static int spill_if_due(struct txn *txn)
{
    bool due = txn->reads_charged >= txn->reads_postponed + txn->manager->spill_bytes / 4;
    return due ? txn_spill_reads(txn) : 0;
}

void txn_file_last_read(struct txn *txn)
{
    if (txn->last_read)
        skiplist_insert(&txn->reads, txn->last_read);
    txn->last_read = NULL;
}

static bool was_read_last(const struct txn *txn, struct slice key)
{
    return txn->last_read && slice_equal(skipnode_key(txn->last_read), key);
}

int txn_track_key(struct txn *txn, struct slice key)
{
    if (was_read_last(txn, key) || skiplist_find(&txn->reads, key))
        return 0;
    txn_file_last_read(txn);
    int error = spill_if_due(txn);
    if (!error)
        error = charge(txn, ITEM_OVERHEAD + key.size);
    if (error)
        return error;
    txn->last_read = skiplist_new_node(&txn->reads, key);
    txn->read_count++;
    return txn->last_read ? 0 : -ENOMEM;
}

void txn_untrack_last(struct txn *txn, struct slice key)
{
    if (!was_read_last(txn, key))
        return;
    skiplist_free_node(&txn->reads, txn->last_read);
    txn->last_read = NULL;
    txn->reads_charged -= ITEM_OVERHEAD + key.size;
    txn_refund(txn, ITEM_OVERHEAD + key.size);
}

static void append_bound(struct buffer *scans, struct slice bound)
{
    uint8_t size[VARINT_MAX];
    buffer_append(scans, size, put_varint(size, bound.size) - size);
    buffer_append_slice(scans, bound);
}

/* A listing comes in pieces, each of which carries the last range on. */
int txn_track_range(struct txn *txn, struct range range)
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
    if (!error)
        error = charge(txn, max_u64(txn->scans.size, size_before) - size_before);
    return error ? error : spill_if_due(txn);
}
