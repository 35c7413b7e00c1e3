/* `.tables/NAME/stats`: what a table holds, counted afresh in one snapshot. */
#include <inttypes.h>

#include "fs/control/text_file.h"

struct totals {
    uint64_t records;
    uint64_t folders;
    uint64_t bytes;
};

static int count_entry(void *context, UNUSED struct slice key, struct slice value)
{
    struct totals *totals = context;
    struct entry entry;
    int error = entry_decode(value, &entry);
    totals->folders += S_ISDIR(entry.attributes.mode);
    totals->records += !S_ISDIR(entry.attributes.mode);
    totals->bytes += entry.attributes.size;
    return error;
}

/* It holds no view's lock meanwhile, since a large table takes a while. */
static int render_table_stats(struct op *op, struct node *node, struct buffer *text)
{
    op_lock(op, node->view);
    uint64_t table = node->folder.table;
    op_release(op);
    struct txn *txn;
    struct key_range range;
    struct totals totals = {0};
    int error = txn_begin(op->fs->manager, TXN_AT_DURABLE, TXN_SNAPSHOT, &txn);
    if (!error)
        error = txn_scan(txn, all_entries_range(&range, table), FORWARD, TXN_UNTRACKED, count_entry,
                         &totals);
    txn_end(txn);
    buffer_printf(text, "records %" PRIu64 "\nfolders %" PRIu64 "\nbytes %" PRIu64 "\n",
                  totals.records, totals.folders, totals.bytes);
    return error;
}

static int open_table_stats(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.render = render_table_stats};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_table_stats = {
    CONTROL_TABLE_STATS,
    S_IFREG | 0400,
    .describe = control_borrow_rights,
    .open = open_table_stats,
};
