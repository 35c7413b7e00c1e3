#include "fs/tree/stage.h"

static bool is_bulk(struct txn *txn, uint64_t table)
{
    enum engine_kind kind;
    return txn_table_engine(txn, table, &kind) == 0 && kind == ENGINE_BULK;
}

/* Only a bulk table's writes leave memory. Others go under a table that cannot move or go. */
int stage_open(struct stage *stage, struct manager *manager, uint64_t table)
{
    struct txn *txn;
    int error = txn_begin(manager, TXN_AT_NEWEST, TXN_READ_COMMITTED, &txn);
    if (error)
        return error;
    uint64_t content = manager_next_serial(manager);
    *stage = (struct stage){.chunks = {txn, is_bulk(txn, table) ? table : content, content}};
    return 0;
}

void stage_close(struct stage *stage)
{
    txn_end(stage->chunks.txn);
    *stage = (struct stage){0};
}

void stage_renew(struct stage *stage)
{
    if (stage_is_open(stage))
        txn_refresh(stage->chunks.txn);
}

int stage_write(struct stage *stage, uint64_t offset, struct slice bytes)
{
    struct slice rest = bytes;
    int error = stage->failure ? stage->failure : chunks_write(stage->chunks, offset, &rest);
    size_t done = bytes.size - rest.size;
    if (done)
        stage->size = max_u64(stage->size, offset + done);
    stage->written = min_u64(stage->written + done, stage->size);
    return error;
}

int stage_cut(struct stage *stage, uint64_t size)
{
    if (stage->failure || size >= stage->size)
        return stage->failure;
    stage->failure = chunks_cut(stage->chunks, stage->size, size);
    stage->size = size;
    stage->written = min_u64(stage->written, size);
    return stage->failure;
}

int stage_read(const struct stage *stage, struct window window)
{
    return stage->failure ? stage->failure : chunks_read(stage->chunks, window);
}

int stage_apply(const struct stage *stage, struct tree *tree, uint64_t table, struct entry *entry)
{
    INVARIANT(entry->attributes.size == 0 && txn_level(tree->txn) != TXN_READ_COMMITTED);
    int error = stage->failure ? stage->failure : content_check_size(tree, table, stage->size);
    if (error)
        return error;
    entry->attributes.size = stage->size;
    entry->attributes.content = stage->chunks.content;
    if (!is_chunked(&entry->attributes))
        return stage_read(stage, (struct window){0, stage->size, entry->data});
    if (table == stage->chunks.table && is_bulk(tree->txn, table))
        return txn_include(tree->txn, stage->chunks.txn);
    return chunks_copy(stage->chunks, (struct chunk_set){tree->txn, table, stage->chunks.content});
}
