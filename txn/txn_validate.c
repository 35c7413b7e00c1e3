/* Finds the commits since a transaction's snapshot that forbid its own.
 *
 * Both engines are checked under one latch, at the place in the commit order that the transaction
 * is about to take. If nothing that it read has changed by then, it might as well have run there
 * whole, and so the commit order is a serial order.
 *
 * A large transaction checks everything outside the latch, while a watch notes the keys of the
 * commits that go on. It then checks just those, until few enough are left for the latch. */
#include "txn/txn_state.h"

enum {
    WATCH_BYTES_MAX = 32 * 1024 * 1024,
    LATCHED_BYTES_MAX = 16 * 1024,
    ROUNDS_MAX = 16,
};

struct validation {
    struct txn *txn;
    bool latched;
    struct snapshot now; /* the newest commit; outside the latch, one that `pin` keeps */
    struct pin pin;
    struct skiplist *among; /* if set, only these keys can have changed unchecked */
};

/* A move rewrites every key in both engines, and changes none. Returns 1, 0 or an error. */
static int has_moved(struct txn *txn, uint64_t table, struct route *route)
{
    struct engine *hot = txn->manager->engines[ENGINE_HOT];
    engine_time since = txn->snapshot.anchor.tick;
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    int error = snapshot_route(&txn->snapshot, table, route);
    if (error || route->moving || txn->manager->catalog_changed <= since)
        return error ? error : route->moving;
    return hot->ops->changed(hot, since, catalog_route_key(key, table));
}

/* Returns 1, 0 or an error, and sets `*moved` if that may be a move's doing. */
static int was_written(struct txn *txn, struct slice key, bool *moved)
{
    struct route route;
    int status = has_moved(txn, key_table(key), &route);
    *moved = status > 0;
    status = status < 0 ? status : 0;
    for (int kind = 0; !status && kind < ENGINE_COUNT; kind++) {
        struct engine *engine = txn->manager->engines[kind];
        if (*moved || kind == (int)route.kind)
            status = engine->ops->changed(engine, snapshot_time(&txn->snapshot, kind), key);
    }
    return status;
}

/* Returns 1 unless the key has the same value now as then; else 0 or an error. */
static int has_other_value(struct txn *txn, struct slice key)
{
    struct snapshot now = {txn->manager, .anchor = {txn->manager->pipeline.visible}};
    struct engine_value before, after;
    int error = snapshot_get(&txn->snapshot, key, &before);
    if (!error)
        error = snapshot_get(&now, key, &after);
    snapshot_free(&now);
    if (error)
        return error == -ENOENT ? 1 : error;
    return !slice_equal(engine_value_slice(&before), engine_value_slice(&after));
}

static int check_key(struct validation *validation, struct slice key, enum conflict_kind kind)
{
    struct txn *txn = validation->txn;
    if (key_table(key) == CATALOG_TABLE &&
        txn->manager->catalog_changed <= txn->snapshot.anchor.tick)
        return 0;
    bool moved;
    int status = was_written(txn, key, &moved);
    /* A commit that is half installed could be a move that does not look like one yet. */
    bool borrows_latch = status > 0 && !validation->latched;
    if (borrows_latch) {
        pthread_mutex_lock(&txn->manager->latch);
        status = was_written(txn, key, &moved);
    }
    if (status > 0 && moved)
        status = has_other_value(txn, key);
    if (borrows_latch)
        pthread_mutex_unlock(&txn->manager->latch);
    return status > 0 ? txn_raise_conflict(txn, kind, key) : status;
}

/* What a scan shows of a key: 0 if it is absent, else 1 plus the first byte of its value. */
static int outline(struct snapshot *snapshot, struct slice key)
{
    struct engine_value value;
    int error = snapshot_get(snapshot, key, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return 1 + (value.size ? value.data[0] : 0);
}

static int check_outline(void *context, struct slice key, UNUSED struct slice value)
{
    struct validation *validation = context;
    int before = outline(&validation->txn->snapshot, key);
    int after = outline(&validation->now, key);
    if (before < 0 || after < 0)
        return before < 0 ? before : after;
    return before == after ? 0 : txn_raise_conflict(validation->txn, CONFLICT_SCAN, key);
}

static int check_range(struct validation *validation, struct range range)
{
    struct txn *txn = validation->txn;
    struct skiplist *among = validation->among;
    int error = 0;
    if (among) {
        for (struct skipnode *node = skiplist_first(among, range, FORWARD); !error && node;
             node = skiplist_step(among, node, range, FORWARD))
            error = check_outline(validation, skipnode_key(node), slice_of(NULL, 0));
        return error;
    }
    struct route route;
    int moved = has_moved(txn, key_table(range.low), &route);
    for (int kind = 0; moved >= 0 && !error && kind < ENGINE_COUNT; kind++) {
        struct engine *engine = txn->manager->engines[kind];
        if (moved || kind == (int)route.kind)
            error = engine->ops->scan_changed(engine, snapshot_time(&txn->snapshot, kind), range,
                                              check_outline, validation);
    }
    return moved < 0 ? moved : error;
}

static int check_spilled(void *context, const struct change *check)
{
    if (check->key.data[0] == RANGE_TAG)
        return check_range(context, take_range(&(struct decoder){.rest = check->value}));
    return check_key(context, check->key, check->value.data[0]);
}

/* Also the spilled keys, unless only some can have changed. */
static int check_ranges(struct validation *validation)
{
    struct txn *txn = validation->txn;
    int error = buffer_status(&txn->scans);
    for (struct decoder scans = {.rest = buffer_slice(&txn->scans)}; !error && scans.rest.size;)
        error = check_range(validation, take_range(&scans));
    struct source spilled = spill_source(&txn->spilled_checks);
    struct range range = {.low = slice_of((uint8_t[]){RANGE_TAG}, validation->among ? 1 : 0)};
    return error ? error : spilled.scan(spilled.self, range, FORWARD, check_spilled, validation);
}

static int check_all(struct validation *validation)
{
    struct txn *txn = validation->txn;
    int error = 0;
    for (struct skipnode *node = txn->writes.first[0]; !error && node; node = skipnode_next(node)) {
        if (node->user_flags & WRITE_CHECKED)
            error = check_key(validation, skipnode_key(node), CONFLICT_WRITE);
    }
    for (struct skipnode *node = txn->reads.first[0]; !error && node; node = skipnode_next(node))
        error = check_key(validation, skipnode_key(node), CONFLICT_READ);
    return error ? error : check_ranges(validation);
}

static bool needs_checks(struct txn *txn)
{
    txn_file_last_read(txn);
    return txn->level != TXN_READ_COMMITTED &&
           txn->manager->pipeline.visible != txn->snapshot.anchor.tick;
}

int txn_validate(struct txn *txn)
{
    struct validation validation = {
        .txn = txn,
        .latched = true,
        .now = {txn->manager, .anchor = {txn->manager->pipeline.visible}},
    };
    int error = needs_checks(txn) ? check_all(&validation) : 0;
    snapshot_free(&validation.now);
    return error;
}

void watch_note(struct watch *watch, struct slice changes)
{
    if (!watch->active)
        return;
    watch->incomplete |= spill_is_named_by(changes) || watch->keys.size > WATCH_BYTES_MAX;
    for (struct change change; !watch->incomplete && changes_next(&changes, &change);)
        changes_append(&watch->keys, &(struct change){.key = change.key, .deleted = true});
    watch->incomplete |= watch->keys.failed;
}

static int check_if_relied_on(struct validation *validation, struct slice key)
{
    struct txn *txn = validation->txn;
    struct skipnode *write = skiplist_find(&txn->writes, key);
    if (write && write->user_flags & WRITE_CHECKED)
        return check_key(validation, key, CONFLICT_WRITE);
    if (skiplist_find(&txn->reads, key))
        return check_key(validation, key, CONFLICT_READ);
    struct engine_value kind;
    bool deleted;
    int error = spill_get(&txn->spilled_checks, key, &deleted, &kind);
    return error == -ENOENT ? 0 : error ? error : check_key(validation, key, kind.data[0]);
}

static int check_watched(struct validation *validation, struct slice keys)
{
    struct skiplist among;
    skiplist_init(&among, 0);
    int error = 0;
    for (struct change change; !error && changes_next(&keys, &change);) {
        if (skiplist_find(&among, change.key))
            continue;
        struct skipnode *node = skiplist_new_node(&among, change.key);
        if (node)
            skiplist_insert(&among, node);
        error = node ? check_if_relied_on(validation, change.key) : -ENOMEM;
    }
    validation->among = &among;
    if (!error && among.first[0])
        error = check_ranges(validation);
    validation->among = NULL;
    skiplist_free_all(&among);
    return error;
}

/* Checks up to the newest commit, and starts a new watch there. Is called with the latch held, and
 * lets it go meanwhile unless `validation->latched`. */
static int take_round(struct validation *validation)
{
    struct manager *manager = validation->txn->manager;
    struct watch past = manager->watch;
    manager->watch = (struct watch){.active = true};
    manager_pin_forward(manager, &validation->pin);
    snapshot_move_to(&validation->now, validation->pin.anchor);
    if (!validation->latched)
        pthread_mutex_unlock(&manager->latch);
    int error = past.active && !past.incomplete
                    ? check_watched(validation, buffer_slice(&past.keys))
                    : check_all(validation);
    buffer_free(&past.keys);
    if (!validation->latched)
        pthread_mutex_lock(&manager->latch);
    return error;
}

int txn_validate_aside(struct txn *txn)
{
    struct manager *manager = txn->manager;
    struct watch *watch = &manager->watch;
    struct validation validation = {.txn = txn, .now.manager = manager};
    pthread_mutex_lock(&manager->latch);
    if (!needs_checks(txn))
        return 0;
    manager_pin(manager, &validation.pin, true);
    int error = take_round(&validation);
    for (int round = 1; !error && !validation.latched; round++) {
        validation.latched =
            round == ROUNDS_MAX || (!watch->incomplete && watch->keys.size <= LATCHED_BYTES_MAX);
        error = take_round(&validation);
    }
    buffer_free(&watch->keys);
    *watch = (struct watch){0};
    manager_unpin(manager, &validation.pin);
    snapshot_free(&validation.now);
    return error;
}
