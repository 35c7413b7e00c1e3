/* A transaction's private writes. */
#include <stdlib.h>

#include "txn/txn_state.h"

void txn_free_writes(struct txn *txn)
{
    for (struct skipnode *node = txn->writes.first[0]; node; node = skipnode_next(node))
        free(SKIPNODE_PAYLOAD(struct write, node)->value);
    skiplist_free_all(&txn->writes);
    spill_clear(&txn->spilled_writes);
}

static int scan_memory(void *self, struct range range, enum direction direction,
                       change_visitor *visit, void *context)
{
    struct skiplist *writes = self;
    int status = 0;
    for (struct skipnode *node = skiplist_first(writes, range, direction); node && !status;
         node = skiplist_step(writes, node, range, direction)) {
        struct change change = write_change(node);
        status = write_is_live(node) ? visit(context, &change) : 0;
    }
    return visit_result(status);
}

static int scan_all(void *self, struct range range, enum direction direction, change_visitor *visit,
                    void *context)
{
    struct txn *txn = self;
    if (txn->spilled_writes.count == 0)
        return scan_memory(&txn->writes, range, direction, visit, context);
    struct overlay all = {{scan_memory, &txn->writes}, spill_source(&txn->spilled_writes), NULL};
    return overlay_scan(&all, range, direction, visit, context);
}

struct source txn_own_writes(struct txn *txn)
{
    return (struct source){scan_all, txn};
}

static int find_or_add_write(struct txn *txn, struct slice key, struct skipnode **node)
{
    *node = skiplist_find_near(&txn->writes, &txn->finger, key);
    if (*node)
        return 0;
    int error = txn_charge(txn, ITEM_OVERHEAD + key.size);
    if (error)
        return error;
    *node = skiplist_new_node(&txn->writes, key);
    if (!*node)
        return -ENOMEM;
    skiplist_insert_near(&txn->writes, &txn->finger, *node);
    txn->write_count++;
    return 0;
}

/* A node's `user_word` is the room that its value has been charged for. */
static int set_value(struct txn *txn, struct skipnode *node, struct slice value)
{
    struct write *write = SKIPNODE_PAYLOAD(struct write, node);
    if (value.size > node->user_word) {
        int error = txn_charge(txn, value.size - node->user_word);
        uint8_t *grown = error ? NULL : realloc(write->value, value.size);
        if (!grown)
            return error ? error : -ENOMEM;
        write->value = grown;
        node->user_word = (uint32_t)value.size;
    }
    slice_copy(write->value, value);
    write->size = value.size;
    return 0;
}

static uint64_t engine_cost(struct skipnode *node)
{
    return node->user_flags & WRITE_PUT
               ? ITEM_OVERHEAD + node->key_size + SKIPNODE_PAYLOAD(struct write, node)->size
               : 0;
}

static int note_bulk_write(struct txn *txn, struct skipnode *node, uint64_t growth)
{
    struct write *write = SKIPNODE_PAYLOAD(struct write, node);
    write->moment = txn->bytes_written += ITEM_OVERHEAD + node->key_size + write->size;
    txn->bulk_growth += growth;
    uint64_t most = txn->manager->spill_bytes;
    return txn->bulk_growth < most - most / 8 ? 0 : txn_spill_writes(txn, most / 8);
}

static int write_key(struct txn *txn, const struct change *change, enum txn_writing writing)
{
    /* A table that has gone meanwhile shows at commit. */
    enum engine_kind kind = ENGINE_BULK;
    int error = txn_table_engine(txn, key_table(change->key), &kind);
    uint64_t charged_before = txn->charged;
    struct skipnode *node = NULL;
    if (!error || error == -ENOENT)
        error = find_or_add_write(txn, change->key, &node);
    if (error)
        return error;
    uint64_t cost_before = engine_cost(node);
    error = set_value(txn, node, change->value);
    if (error)
        return error;
    uint64_t growth = txn->charged - charged_before;
    node->user_flags = (node->user_flags & WRITE_CHECKED) |
                       (change->deleted ? WRITE_DELETE : WRITE_PUT) |
                       (writing == TXN_CHECKED ? WRITE_CHECKED : 0);
    if (writing == TXN_CHECKED)
        txn_untrack_last(txn, change->key);
    txn->written[kind] += engine_cost(node) - min_u64(cost_before, txn->written[kind]);
    return kind == ENGINE_BULK ? note_bulk_write(txn, node, growth) : 0;
}

int txn_put(struct txn *txn, struct slice key, struct slice value, enum txn_writing writing)
{
    INVARIANT(key.size <= ENGINE_KEY_MAX && key.size + value.size <= ENGINE_ITEM_MAX);
    return write_key(txn, &(struct change){key, value, false}, writing);
}

int txn_delete(struct txn *txn, struct slice key, enum txn_writing writing)
{
    return write_key(txn, &(struct change){.key = key, .deleted = true}, writing);
}

static int copy_write(void *txn, const struct change *change)
{
    return write_key(txn, change, TXN_BLIND);
}

/* Returns 1 if the spilled writes of `other` are still where they belong, else 0 or an error. */
static int can_share(struct txn *txn, const struct txn *other)
{
    for (size_t i = 0; i < other->bulk_table_count; i++) {
        int status = txn_may_spill(txn, other->bulk_tables[i].id);
        if (status <= 0)
            return status;
    }
    /* A checkpoint removes the files that a commit has named. */
    for (size_t i = 0; i < other->spilled_writes.count; i++) {
        if (other->spilled_writes.runs[i]->kept)
            return 0;
    }
    return other->spilled_writes.count > 0;
}

int txn_include(struct txn *txn, struct txn *other)
{
    int status = can_share(txn, other);
    if (status <= 0)
        return status ? status : scan_all(other, (struct range){0}, FORWARD, copy_write, txn);
    int error = 0;
    for (size_t i = 0; !error && i < other->bulk_table_count; i++)
        error = txn_require_all_bulk(txn, other->bulk_tables[i].id);
    if (!error)
        error = spill_share(&txn->spilled_writes, &other->spilled_writes);
    txn->write_count += spill_key_count(&other->spilled_writes);
    txn->written[ENGINE_BULK] += spill_bytes(&other->spilled_writes);
    return error ? error : scan_memory(&other->writes, (struct range){0}, FORWARD, copy_write, txn);
}
