/* `.tables/NAME/stats`: what a table holds, counted afresh in one snapshot. */
#include <inttypes.h>

#include "fs/control/text_file.h"
#include "txn/snapshot.h"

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

static int describe(struct snapshot *snapshot, uint64_t table, struct buffer *text)
{
    struct route route;
    struct totals totals[ENGINE_COUNT] = {0};
    uint64_t records_left = 0;
    int error = snapshot_route(snapshot, table, &route);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        struct key_range range;
        if (route.moving || kind == (int)route.kind)
            error = snapshot_scan_engine(snapshot, kind, all_entries_range(&range, table), FORWARD,
                                         count_entry, &totals[kind]);
        records_left += kind == (int)route.kind ? 0 : totals[kind].records;
    }
    uint64_t records = totals[0].records + totals[1].records;
    buffer_printf(text, "records %" PRIu64 "\nfolders %" PRIu64 "\nbytes %" PRIu64 "\n", records,
                  totals[0].folders + totals[1].folders, totals[0].bytes + totals[1].bytes);
    buffer_printf(text, "moving %d\n", route.moving);
    if (route.moving)
        buffer_printf(text, "move.records_done %" PRIu64 "\nmove.records_left %" PRIu64 "\n",
                      records - records_left, records_left);
    return error;
}

/* It holds no view's lock meanwhile, since a large table takes a while. */
static int render_table_stats(struct op *op, struct node *node, struct buffer *text)
{
    op_lock(op, node->view);
    uint64_t table = node->folder.table;
    op_release(op);
    struct manager *manager = op->fs->manager;
    struct pin pin = {0};
    manager_pin(manager, &pin, false);
    struct snapshot snapshot = {manager, pin.anchor, .crossed = false};
    int error = describe(&snapshot, table, text);
    snapshot_free(&snapshot);
    manager_unpin(manager, &pin);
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
