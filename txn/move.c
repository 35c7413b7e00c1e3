#include "txn/move.h"

#include "txn/pace.h"
#include "txn/txn_state.h"

enum {
    STEPS_PER_SPILL = 128, /* a step carries this share of what a transaction keeps in memory */
    /* The hot engine keeps this share of a spill for others' writes, or the move turns back. */
    HEADROOM_PER_SPILL = 32,
};

/* A table's keys from `low` on. */
struct table_keys {
    uint8_t low[ENGINE_KEY_MAX];
    uint8_t high[ORDERED_MAX];
};

static struct range keys_from(struct table_keys *keys, uint64_t table, struct slice low)
{
    uint8_t *end = low.size ? slice_copy(keys->low, low) : put_ordered(keys->low, table);
    return (struct range){slice_of(keys->low, end - keys->low),
                          slice_of(keys->high, put_ordered(keys->high, table + 1) - keys->high)};
}

struct load {
    struct table_move *move;
    struct txn *txn; /* if set, gets the keys */
    enum engine_kind kind;
    uint64_t bytes;
    uint64_t bytes_max;
    bool cut_short;
};

static int add_to_load(void *context, struct slice key, struct slice value)
{
    struct load *load = context;
    struct table_move *move = load->move;
    load->cut_short = load->bytes > load->bytes_max;
    if (load->cut_short)
        return VISIT_STOP;
    load->bytes += ITEM_OVERHEAD + key.size + value.size;
    bool is_checked = load->kind == ENGINE_HOT && move->manager->check_hot;
    int error = is_checked ? move->manager->check_hot(key, value) : 0;
    if (error || !load->txn)
        return error;
    move->carried_size = key.size;
    slice_copy(move->carried, key);
    return txn_put(load->txn, key, value, TXN_BLIND);
}

/* Goes through what the engine that the table leaves has, from `low` on. */
static int scan_load(struct load *load, struct txn *txn, struct slice low)
{
    struct table_keys keys;
    return snapshot_scan_engine(&txn->snapshot, !load->kind,
                                keys_from(&keys, load->move->table, low), FORWARD, add_to_load,
                                load);
}

static uint64_t hot_room(struct manager *manager)
{
    return manager->engines[ENGINE_HOT]->ops->room(manager->engines[ENGINE_HOT]);
}

static int check_fit(struct table_move *move)
{
    struct manager *manager = move->manager;
    struct txn *txn = NULL;
    int error = move->kind == ENGINE_HOT ? manager_collect(manager) : 0;
    if (!error)
        error = txn_begin(manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn);
    if (error)
        return error;
    txn_set_read_only(txn);
    struct load load = {.move = move, .kind = move->kind, .bytes_max = UINT64_MAX};
    if (move->kind == ENGINE_HOT)
        load.bytes_max = hot_room(manager);
    error = scan_load(&load, txn, slice_of(NULL, 0));
    txn_end(txn);
    if (error || load.bytes == 0)
        return error;
    return load.cut_short ? -ENOSPC : manager_check_room(manager, move->kind, load.bytes);
}

/* Carries one step's keys, and says in `route` whether any are left. */
static int carry(struct table_move *move, struct txn *txn, struct route *route)
{
    uint64_t spill_bytes = move->manager->spill_bytes;
    struct load load = {move, txn, route->kind, .bytes_max = spill_bytes / STEPS_PER_SPILL};
    bool from_start = move->carried_size == 0;
    int error = scan_load(&load, txn, slice_of(move->carried, move->carried_size));
    /* Only a pass from the start proves that nothing is left: the table may have turned twice. */
    route->moving = load.cut_short || !from_start;
    if (!load.cut_short)
        move->carried_size = 0;
    bool crowds_out = load.cut_short && route->kind == ENGINE_HOT &&
                      hot_room(move->manager) < load.bytes + spill_bytes / HEADROOM_PER_SPILL;
    txn->frees = route->kind == ENGINE_BULK || load.bytes == 0;
    return !error && crowds_out ? -ENOSPC : error;
}

/* With a `kind`, heads the table for that engine first. Gives the route after the commit. */
static int commit_step(struct table_move *move, struct txn *txn, enum engine_kind kind,
                       bool carries, struct route *route)
{
    int error = snapshot_route(&txn->snapshot, move->table, route);
    if (error || route->kind == ENGINE_COUNT)
        return error ? error : -ENOENT;
    struct route before = *route;
    if (kind != ENGINE_COUNT && kind != route->kind) {
        *route = (struct route){move->table, kind, true};
        move->carried_size = 0;
        txn->frees = true;
        error = txn_set_route(txn, *route);
    }
    if (!error && route->moving && carries)
        error = carry(move, txn, route);
    if (!error && (route->moving != before.moving || route->kind != before.kind))
        error = txn_set_route(txn, *route);
    return error ? error : txn_commit(txn, NULL, NULL);
}

static int try_step(struct table_move *move, enum engine_kind kind, bool carries,
                    struct route *route)
{
    struct txn *txn = NULL;
    route->kind = ENGINE_COUNT;
    int error = gate_enter(&move->manager->gate, NULL, move->interruption);
    if (error)
        return error;
    error = txn_begin(move->manager, TXN_ALONE, TXN_SNAPSHOT, &txn);
    if (!error) {
        error = commit_step(move, txn, kind, carries, route);
        move->anchor = txn_anchor(txn);
    }
    txn_end(txn);
    gate_leave(&move->manager->gate);
    if (error)
        move->carried_size = 0;
    return error;
}

static int verdict(const struct table_move *move, struct route route)
{
    if (route.kind != move->kind && !move->refusal)
        return -ECANCELED;
    return route.moving ? 1 : route.kind == move->kind ? 0 : move->refusal;
}

int move_start(struct table_move *move)
{
    struct route route;
    int error = check_fit(move);
    if (!error)
        error = try_step(move, move->kind, true, &route);
    return error ? error : verdict(move, route);
}

int move_step(struct table_move *move)
{
    struct route route;
    int error = try_step(move, ENGINE_COUNT, true, &route);
    if (route.kind == ENGINE_HOT && (error == -ENOSPC || error == -EFBIG)) {
        move->refusal = error;
        error = try_step(move, ENGINE_BULK, false, &route);
    }
    return error ? error : verdict(move, route);
}

static int paced_step(void *move)
{
    return move_step(move);
}

static int finish(struct table_move *move)
{
    return pace_run(move->manager, move->interruption, paced_step, move, &move->anchor);
}

int move_run(struct table_move *move)
{
    move->manager->movers++;
    int status = move_start(move);
    bool has_begun = status > 0;
    if (has_begun)
        status = finish(move);
    move->manager->movers--;
    /* The next primary carries it on, which EROFS would deny. */
    return has_begun && status == -EROFS ? -ETIMEDOUT : status;
}

static int find_moving(void *context, struct slice key, struct slice value)
{
    if (value.size == 0 || !(value.data[0] & CATALOG_MOVING))
        return 0;
    *(struct route *)context = route_decode(key_table(slice_skip(key, 2)), value.data[0]);
    return VISIT_STOP;
}

/* Finds the first table after `route`'s that is moving, or leaves it as it is. */
static int next_moving(struct manager *manager, struct route *route)
{
    struct engine *hot = manager->engines[ENGINE_HOT];
    uint8_t low[CATALOG_ROUTE_KEY_MAX], high[CATALOG_ROUTE_KEY_MAX];
    struct range routes = {catalog_route_key(low, route->table + 1),
                           catalog_route_key(high, UINT64_MAX)};
    struct pin pin = {0};
    manager_pin(manager, &pin, true);
    int error = hot->ops->scan(hot, pin.anchor.tick, routes, FORWARD, find_moving, route);
    manager_unpin(manager, &pin);
    return error;
}

int move_resume_all(struct manager *manager, struct interruption interruption)
{
    int first_error = 0;
    for (struct route route = {0};; route.moving = false) {
        int error = next_moving(manager, &route);
        if (error || !route.moving)
            return error ? error : first_error;
        struct table_move move = {manager, route.table, route.kind, interruption, .refusal = 0};
        error = finish(&move);
        if (move.refusal && error == move.refusal)
            report(&manager->io->reporter, REPORT_NOTICE,
                   "a table that was moving to the hot engine has gone back: %s",
                   error_text(error));
        else if (!first_error && error != -ENOENT)
            first_error = error;
    }
}
