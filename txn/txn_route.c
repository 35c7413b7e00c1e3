/* Which engine holds a table, and which snapshot a transaction has there. */
#include "base/array.h"
#include "txn/txn_state.h"

static int read_route(struct txn *txn, uint64_t table, enum engine_kind *kind)
{
    struct engine *hot = txn->manager->engines[ENGINE_HOT];
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    struct engine_value value;
    int error = hot->ops->get(hot, txn->anchor.tick, catalog_route_key(key, table), &value);
    *kind = error ? ENGINE_COUNT : value.data[0] == ENGINE_HOT ? ENGINE_HOT : ENGINE_BULK;
    return error == -ENOENT ? 0 : error;
}

int txn_route(struct txn *txn, uint64_t table, enum engine_kind *kind)
{
    *kind = ENGINE_HOT;
    if (table == CATALOG_TABLE)
        return 0;
    for (size_t i = txn->route_count; i-- > 0;) {
        if (txn->routes[i].table == table) {
            *kind = txn->routes[i].kind;
            return 0;
        }
    }
    int error = ARRAY_RESERVE(txn->routes, txn->route_capacity, txn->route_count + 1);
    if (!error)
        error = read_route(txn, table, kind);
    if (!error)
        txn->routes[txn->route_count++] = (struct route){table, *kind};
    return error;
}

int txn_reach(struct txn *txn, struct slice key, struct engine **engine, engine_time *time)
{
    enum engine_kind kind;
    int error = txn_route(txn, key_table(key), &kind);
    *engine = error || kind == ENGINE_COUNT ? NULL : txn->manager->engines[kind];
    *time = txn->anchor.tick;
    if (!*engine || kind == ENGINE_HOT)
        return error;
    if (!txn->crossed)
        txn->bulk = csr_select(txn->manager->csr, txn->anchor);
    txn->crossed = true;
    *time = txn->bulk.tick;
    return 0;
}

int txn_table_engine(struct txn *txn, uint64_t table, enum engine_kind *kind)
{
    enum engine_kind found;
    int error = txn_route(txn, table, &found);
    if (error)
        return error;
    if (txn->places_tables) {
        uint8_t key[CATALOG_ROUTE_KEY_MAX];
        struct skipnode *node = skiplist_find(&txn->writes, catalog_route_key(key, table));
        if (node && node->user_flags & WRITE_PUT)
            found = write_change(node).value.data[0];
    }
    if (found == ENGINE_COUNT)
        return -ENOENT;
    *kind = found;
    return 0;
}

int txn_place_table(struct txn *txn, uint64_t table, enum engine_kind kind)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX], value = (uint8_t)kind;
    txn->places_tables = true;
    return txn_put(txn, catalog_route_key(key, table), slice_of(&value, 1), TXN_CHECKED);
}

int txn_drop_table(struct txn *txn, uint64_t table)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    return txn_delete(txn, catalog_route_key(key, table), TXN_CHECKED);
}
