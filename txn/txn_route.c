/* Which engine a transaction's writes go to. */
#include "base/array.h"
#include "txn/txn_state.h"

/* Writes to the catalog never spill, so a route's node lasts as long as the transaction. */
static struct skipnode *own_route(struct txn *txn, uint64_t table)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    if (txn->places_tables && (!txn->last_route || txn->last_route_table != table)) {
        txn->last_route = skiplist_find(&txn->writes, catalog_route_key(key, table));
        txn->last_route_table = table;
    }
    return txn->last_route && write_is_live(txn->last_route) ? txn->last_route : NULL;
}

int txn_destination(struct txn *txn, uint64_t table, struct route *route)
{
    struct skipnode *node = own_route(txn, table);
    if (!node || !(node->user_flags & WRITE_PUT))
        return snapshot_route(&txn->snapshot, table, route);
    *route = route_decode(table, write_change(node).value.data[0]);
    return 0;
}

int txn_table_engine(struct txn *txn, uint64_t table, enum engine_kind *kind)
{
    struct route route;
    int error = txn_destination(txn, table, &route);
    if (error || route.kind == ENGINE_COUNT)
        return error ? error : -ENOENT;
    *kind = route.kind;
    return 0;
}

int txn_may_spill(struct txn *txn, uint64_t table)
{
    struct route old, new;
    int error = snapshot_route(&txn->snapshot, table, &old);
    if (!error)
        error = txn_destination(txn, table, &new);
    if (error)
        return error;
    return old.kind != ENGINE_HOT && !old.moving && new.kind == ENGINE_BULK && !new.moving;
}

int txn_set_route(struct txn *txn, struct route route)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    uint8_t value = (uint8_t)(route.kind | (route.moving ? CATALOG_MOVING : 0));
    txn->places_tables = true;
    return txn_put(txn, catalog_route_key(key, route.table), slice_of(&value, 1), TXN_CHECKED);
}

int txn_place_table(struct txn *txn, uint64_t table, enum engine_kind kind)
{
    return txn_set_route(txn, (struct route){table, kind, false});
}

/* Blind, since a move is no reason for a conflict. The table's own keys guard it. */
int txn_drop_table(struct txn *txn, uint64_t table)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    return txn_delete(txn, catalog_route_key(key, table), TXN_BLIND);
}

static struct bulk_table *find_bulk_table(const struct txn *txn, uint64_t table)
{
    for (size_t i = txn->bulk_table_count; i-- > 0;) {
        if (txn->bulk_tables[i].id == table)
            return &txn->bulk_tables[i];
    }
    return NULL;
}

bool txn_requires_bulk(const struct txn *txn, uint64_t table)
{
    return find_bulk_table(txn, table);
}

static int add_bulk_table(struct txn *txn, struct bulk_table table)
{
    struct bulk_table *known = find_bulk_table(txn, table.id);
    if (known) {
        known->has_spilled |= table.has_spilled;
        return 0;
    }
    int error =
        ARRAY_RESERVE(txn->bulk_tables, txn->bulk_table_capacity, txn->bulk_table_count + 1);
    if (!error)
        txn->bulk_tables[txn->bulk_table_count++] = table;
    return error;
}

int txn_require_bulk(struct txn *txn, uint64_t table)
{
    return add_bulk_table(txn, (struct bulk_table){table, false});
}

int txn_require_all_bulk(struct txn *txn, uint64_t table)
{
    return add_bulk_table(txn, (struct bulk_table){table, true});
}

int txn_raise_route_conflict(struct txn *txn, uint64_t table)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    return txn_raise_conflict(txn, CONFLICT_ROUTE, catalog_route_key(key, table));
}

int txn_check_bulk_tables(struct txn *txn)
{
    for (size_t i = 0; i < txn->bulk_table_count; i++) {
        uint64_t table = txn->bulk_tables[i].id;
        struct route route;
        int error = snapshot_route(&txn->snapshot, table, &route);
        if (error)
            return error;
        /* Spilled writes are not taken out of the hot engine, so none of the table may be there. */
        bool stayed =
            route.kind == ENGINE_BULK && !(route.moving && txn->bulk_tables[i].has_spilled);
        if (!stayed && !(route.kind == ENGINE_COUNT && own_route(txn, table)))
            return txn_raise_route_conflict(txn, table);
    }
    return 0;
}
