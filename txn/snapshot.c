#include "txn/snapshot.h"

#include "base/array.h"
#include "catalog/catalog_keys.h"

void snapshot_free(struct snapshot *snapshot)
{
    free(snapshot->routes);
}

void snapshot_move_to(struct snapshot *snapshot, hot_time anchor)
{
    if (anchor.tick == snapshot->anchor.tick)
        return;
    if (snapshot->manager->catalog_changed > min_u64(anchor.tick, snapshot->anchor.tick))
        snapshot->route_count = 0;
    snapshot->anchor = anchor;
    snapshot->crossed = false;
}

engine_time snapshot_time(struct snapshot *snapshot, enum engine_kind kind)
{
    if (kind == ENGINE_HOT)
        return snapshot->anchor.tick;
    if (!snapshot->crossed)
        snapshot->bulk = csr_select(snapshot->manager->csr, snapshot->anchor);
    snapshot->crossed = true;
    return snapshot->bulk.tick;
}

static int get_from(struct snapshot *snapshot, enum engine_kind kind, struct slice key,
                    struct engine_value *value)
{
    struct engine *engine = snapshot->manager->engines[kind];
    return engine->ops->get(engine, snapshot_time(snapshot, kind), key, value);
}

struct route route_decode(uint64_t table, uint8_t value)
{
    return (struct route){table, value & ~CATALOG_MOVING ? ENGINE_BULK : ENGINE_HOT,
                          value & CATALOG_MOVING};
}

int snapshot_route(struct snapshot *snapshot, uint64_t table, struct route *route)
{
    *route = (struct route){table, table == CATALOG_TABLE ? ENGINE_HOT : ENGINE_COUNT, false};
    if (table == CATALOG_TABLE)
        return 0;
    for (size_t i = snapshot->route_count; i-- > 0;) {
        if (snapshot->routes[i].table == table) {
            *route = snapshot->routes[i];
            return 0;
        }
    }
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    struct engine_value value;
    int error =
        ARRAY_RESERVE(snapshot->routes, snapshot->route_capacity, snapshot->route_count + 1);
    if (!error)
        error = get_from(snapshot, ENGINE_HOT, catalog_route_key(key, table), &value);
    if (error && error != -ENOENT)
        return error;
    if (!error && value.size)
        *route = route_decode(table, value.data[0]);
    snapshot->routes[snapshot->route_count++] = *route;
    return 0;
}

int snapshot_get(struct snapshot *snapshot, struct slice key, struct engine_value *value)
{
    struct route route;
    int error = snapshot_route(snapshot, key_table(key), &route);
    if (error || route.kind == ENGINE_COUNT)
        return error ? error : -ENOENT;
    /* The hot engine is the quicker to ask, whichever way the table goes. */
    error = get_from(snapshot, route.moving ? ENGINE_HOT : route.kind, key, value);
    return error == -ENOENT && route.moving ? get_from(snapshot, ENGINE_BULK, key, value) : error;
}

int snapshot_scan_engine(struct snapshot *snapshot, enum engine_kind kind, struct range range,
                         enum direction direction, item_visitor *visit, void *context)
{
    struct engine *engine = snapshot->manager->engines[kind];
    return engine->ops->scan(engine, snapshot_time(snapshot, kind), range, direction, visit,
                             context);
}

static int scan_hot(void *self, struct range range, enum direction direction, change_visitor *visit,
                    void *context)
{
    return snapshot_scan_engine(self, ENGINE_HOT, range, direction, relay_item_as_change,
                                &(struct change_relay){visit, context});
}

static int scan_bulk(void *self, struct range range, enum direction direction,
                     change_visitor *visit, void *context)
{
    return snapshot_scan_engine(self, ENGINE_BULK, range, direction, relay_item_as_change,
                                &(struct change_relay){visit, context});
}

static int scan(void *self, struct range range, enum direction direction, change_visitor *visit,
                void *context)
{
    struct route route;
    int error = snapshot_route(self, key_table(range.low), &route);
    if (error || route.kind == ENGINE_COUNT)
        return error;
    if (route.moving)
        return overlay_scan(&(struct overlay){{scan_hot, self}, {scan_bulk, self}, NULL}, range,
                            direction, visit, context);
    return (route.kind == ENGINE_HOT ? scan_hot : scan_bulk)(self, range, direction, visit,
                                                             context);
}

struct source snapshot_source(struct snapshot *snapshot)
{
    return (struct source){scan, snapshot};
}
