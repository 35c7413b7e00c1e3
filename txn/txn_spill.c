/* Moves a transaction's writes to bulk tables, and the record of its reads, out of memory. */
#include <stdlib.h>

#include "txn/txn_state.h"

enum {
    /* In `user_flags`, during a spill. */
    WRITE_LEAVING = 8,
    /* What a spill leaves of the disk. Logs and checkpoints need it more. */
    DISK_SPARED = 4 * 1024 * 1024,
};

static int tolerate_shortage(int error)
{
    return io_is_shortage(error) ? 0 : error;
}

static int check_disk(struct manager *manager, uint64_t bytes)
{
    uint64_t available = 0;
    int error = io_available(manager->io, &available);
    return !error && available < 2 * bytes + DISK_SPARED ? -ENOSPC : error;
}

static int mark_leaving(struct txn *txn, uint64_t spared)
{
    uint64_t table = CATALOG_TABLE;
    int error = 0, may_spill = 0;
    for (struct skipnode *node = txn->writes.first[0]; !error && node; node = skipnode_next(node)) {
        if (key_table(skipnode_key(node)) != table) {
            table = key_table(skipnode_key(node));
            may_spill = txn_may_spill(txn, table);
        }
        if (may_spill < 0)
            return may_spill;
        uint64_t age = txn->bytes_written - SKIPNODE_PAYLOAD(struct write, node)->moment;
        if (!may_spill || age < spared || !write_is_live(node))
            continue;
        error = txn_require_all_bulk(txn, table);
        node->user_flags |= WRITE_LEAVING;
    }
    return error;
}

/* These two sources are only ever scanned whole and forward. */
static int scan_leaving(void *self, UNUSED struct range range, UNUSED enum direction direction,
                        change_visitor *visit, void *context)
{
    struct txn *txn = self;
    int status = 0;
    for (struct skipnode *node = txn->writes.first[0]; !status && node;
         node = skipnode_next(node)) {
        struct change change = write_change(node);
        status = node->user_flags & WRITE_LEAVING ? visit(context, &change) : 0;
    }
    return visit_result(status);
}

static int visit_check(change_visitor *visit, void *context, struct slice key, uint8_t kind)
{
    return visit(context, &(struct change){key, slice_of(&kind, 1), false});
}

static int scan_checked(void *self, UNUSED struct range range, UNUSED enum direction direction,
                        change_visitor *visit, void *context)
{
    struct txn *txn = self;
    int status = 0;
    for (struct skipnode *node = txn->writes.first[0]; !status && node;
         node = skipnode_next(node)) {
        if (node->user_flags & WRITE_LEAVING && node->user_flags & WRITE_CHECKED)
            status = visit_check(visit, context, skipnode_key(node), CONFLICT_WRITE);
    }
    return visit_result(status);
}

/* Frees the marked writes if they have `left`, and otherwise takes the mark off. */
static void sort_out(struct txn *txn, bool left)
{
    struct skipnode *node = txn->writes.first[0];
    txn->finger = (struct skipfinger){0};
    if (left)
        skiplist_init(&txn->writes, sizeof(struct write));
    for (struct skipnode *next; node; node = next) {
        next = skipnode_next(node);
        if (left && node->user_flags & WRITE_LEAVING) {
            txn_refund(txn, ITEM_OVERHEAD + node->key_size + node->user_word);
            free(SKIPNODE_PAYLOAD(struct write, node)->value);
            skiplist_free_node(&txn->writes, node);
            continue;
        }
        node->user_flags &= ~WRITE_LEAVING;
        if (left)
            skiplist_insert_near(&txn->writes, &txn->finger, node);
    }
}

/* Its commit would keep the latch until the last large one is absorbed. */
static bool had_better_stay(struct txn *txn)
{
    return txn_is_alone(txn) && !txn->spilled_writes.count && manager_is_absorbing(txn->manager) &&
           txn->charged < UNSPILLED_FACTOR * txn->manager->spill_bytes;
}

int txn_spill_writes(struct txn *txn, uint64_t spared)
{
    txn->bulk_growth = 0;
    if (had_better_stay(txn))
        return 0;
    int error = check_disk(txn->manager, txn->charged);
    if (error)
        return tolerate_shortage(error);
    size_t tables_before = txn->bulk_table_count;
    error = mark_leaving(txn, spared);
    if (!error && txn->level != TXN_READ_COMMITTED && !txn_is_alone(txn))
        error = spill_add(&txn->spilled_checks, (struct source){scan_checked, txn});
    if (!error)
        error = spill_add(&txn->spilled_writes, (struct source){scan_leaving, txn});
    if (error)
        txn->bulk_table_count = tables_before;
    sort_out(txn, !error);
    return tolerate_shortage(error);
}

static int scan_reads(void *self, UNUSED struct range range, UNUSED enum direction direction,
                      change_visitor *visit, void *context)
{
    struct txn *txn = self;
    int status = 0;
    for (struct skipnode *node = txn->reads.first[0]; !status && node; node = skipnode_next(node))
        status = visit_check(visit, context, skipnode_key(node), CONFLICT_READ);
    uint64_t number = txn->spilled_ranges;
    for (struct decoder scans = {.rest = buffer_slice(&txn->scans)}; !status && scans.rest.size;) {
        struct slice bytes = scans.rest;
        take_range(&scans);
        bytes.size -= scans.rest.size;
        uint8_t key[1 + ORDERED_MAX] = {RANGE_TAG};
        struct slice name = slice_of(key, put_ordered(key + 1, number++) - key);
        status = visit(context, &(struct change){name, bytes, false});
    }
    return visit_result(status);
}

int txn_spill_reads(struct txn *txn)
{
    txn->reads_postponed = txn->reads_charged;
    txn_file_last_read(txn);
    int error = check_disk(txn->manager, txn->reads_charged);
    if (!error)
        error = spill_add(&txn->spilled_checks, (struct source){scan_reads, txn});
    if (error)
        return tolerate_shortage(error);
    skiplist_free_all(&txn->reads);
    skiplist_init(&txn->reads, 0);
    txn->spilled_ranges += txn->scans.size; /* more than there are ranges */
    txn->scans.size = txn->last_scan = 0;
    txn_refund(txn, txn->reads_charged);
    txn->reads_charged = txn->reads_postponed = 0;
    return 0;
}
