/* Finds the commits since a transaction's snapshot that forbid its own.
 *
 * Both engines are checked under one latch, at the place in the commit order that the transaction
 * is about to take. If nothing that it read has changed by then, it might as well have run there
 * whole, and so the commit order is a serial order. */
#include "txn/txn_state.h"

static bool writes_table(struct txn *txn, uint64_t table)
{
    uint8_t prefix[ORDERED_MAX];
    struct range from = {.low = slice_of(prefix, put_ordered(prefix, table) - prefix)};
    struct skipnode *node = skiplist_first(&txn->writes, from, FORWARD);
    return node && key_table(skipnode_key(node)) == table;
}

/* After a move the keys' history is in another engine, where this snapshot means nothing. */
static int check_routes(struct txn *txn)
{
    struct engine *hot = txn->manager->engines[ENGINE_HOT];
    for (size_t i = 0; i < txn->route_count; i++) {
        if (txn->level == TXN_SNAPSHOT && !writes_table(txn, txn->routes[i].table))
            continue;
        uint8_t bytes[CATALOG_ROUTE_KEY_MAX];
        struct slice key = catalog_route_key(bytes, txn->routes[i].table);
        int status = hot->ops->changed(hot, txn->anchor.tick, key);
        if (status)
            return status < 0 ? status : txn_raise_conflict(txn, CONFLICT_ROUTE, key);
    }
    return 0;
}

static int check_key(struct txn *txn, struct slice key, enum conflict_kind kind)
{
    if (key_table(key) == CATALOG_TABLE && txn->manager->catalog_changed <= txn->anchor.tick)
        return 0;
    struct engine *engine;
    engine_time time;
    int status = txn_reach(txn, key, &engine, &time);
    if (!status && engine)
        status = engine->ops->changed(engine, time, key);
    return status > 0 ? txn_raise_conflict(txn, kind, key) : status;
}

struct scan_check {
    struct txn *txn;
    struct engine *engine;
    engine_time since;
};

/* What a scan shows of a key: 0 if it is absent, else 1 plus the first byte of its value. */
static int outline(struct engine *engine, engine_time time, struct slice key)
{
    struct engine_value value;
    int error = engine->ops->get(engine, time, key, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return 1 + (value.size ? value.data[0] : 0);
}

static int check_outline(void *context, struct slice key, UNUSED struct slice value)
{
    struct scan_check *check = context;
    int before = outline(check->engine, check->since, key);
    int after = outline(check->engine, check->engine->ops->now(check->engine), key);
    if (before < 0 || after < 0)
        return before < 0 ? before : after;
    return before == after ? 0 : txn_raise_conflict(check->txn, CONFLICT_SCAN, key);
}

static int check_scans(struct txn *txn)
{
    int error = buffer_status(&txn->scans);
    for (struct decoder scans = {.rest = buffer_slice(&txn->scans)}; !error && scans.rest.size;) {
        struct range range = take_range(&scans);
        struct scan_check check = {.txn = txn};
        error = txn_reach(txn, range.low, &check.engine, &check.since);
        if (!error && check.engine)
            error = check.engine->ops->scan_changed(check.engine, check.since, range, check_outline,
                                                    &check);
    }
    return error;
}

int txn_validate(struct txn *txn)
{
    if (txn->level == TXN_READ_COMMITTED)
        return 0;
    int error = txn->manager->catalog_changed > txn->anchor.tick ? check_routes(txn) : 0;
    for (struct skipnode *node = txn->writes.first[0]; !error && node; node = skipnode_next(node)) {
        if (node->user_flags & WRITE_CHECKED)
            error = check_key(txn, skipnode_key(node), CONFLICT_WRITE);
    }
    for (struct skipnode *node = txn->reads.first[0]; !error && node; node = skipnode_next(node))
        error = check_key(txn, skipnode_key(node), CONFLICT_READ);
    return error ? error : check_scans(txn);
}
