#include "tests/unit/support/workload.h"

#include <stdlib.h>

#include "fs/tree/tree.h"
#include "txn/snapshot.h"

struct workload *workload_new(uint64_t seed)
{
    struct workload *workload = calloc(1, sizeof *workload);
    CHECK(workload);
    workload->random = seed;
    fixture_init(&workload->fixture, random_next(&workload->random));
    workload->fixture.options.segment_blocks = 2 << random_below(&workload->random, 4);
    /* In most stores larger transactions spill, and a move takes many steps. */
    workload->fixture.options.spill_bytes = 16 * KIB << 2 * random_below(&workload->random, 4);
    return workload;
}

struct workload *workload_clone(const struct workload *workload, uint64_t seed)
{
    struct workload *clone = malloc(sizeof *clone);
    CHECK(clone && !workload->fixture.store);
    *clone = *workload;
    clone->fixture.sim = sim_clone(workload->fixture.sim, seed);
    return clone;
}

void workload_free(struct workload *workload)
{
    fixture_free(&workload->fixture);
    free(workload);
}

static struct workload_state *state_at(struct workload *workload, uint64_t anchor)
{
    return &workload->history[anchor % WORKLOAD_HISTORY];
}

static struct slice record_key(struct key *key, uint64_t table, size_t index)
{
    text_key(key, table, "");
    key->data[key->size++] = (uint8_t)index;
    key->size += fill_bytes(key->data + key->size, index * 37 % 200, index).size;
    return key_slice(key);
}

static struct slice record_value(uint8_t *bytes, uint32_t stamp)
{
    return fill_bytes(bytes, stamp * UINT64_C(2654435761) % (stamp % 3 ? 3800 : 40), stamp);
}

static struct slice name_key(struct key *key, size_t slot)
{
    uint8_t name = (uint8_t)('a' + slot);
    return entry_key(key, (struct place){ROOT_FOLDER, slice_of(&name, 1)});
}

static struct slice name_value(uint8_t *bytes, uint64_t table)
{
    bytes[0] = CATALOG_NAME_KIND;
    return slice_of(bytes, put_varint(bytes + 1, table) - bytes);
}

static int check_key(struct txn *txn, struct slice key, bool present, struct slice expected)
{
    struct engine_value value;
    int error = txn_get(txn, key, TXN_TRACKED, &value);
    if (error && error != -ENOENT)
        return error;
    CHECK_EQUAL(!error, present);
    CHECK(error || slice_equal(engine_value_slice(&value), expected));
    return 0;
}

static int check_record(struct txn *txn, const struct workload_table *table, size_t index)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    return check_key(txn, record_key(&key, table->id, index), table->stamps[index],
                     record_value(bytes, table->stamps[index]));
}

static int find_route(struct txn *txn, uint64_t table, struct route *route)
{
    struct snapshot snapshot = {.manager = txn_manager(txn), .anchor = txn_anchor(txn)};
    int error = snapshot_route(&snapshot, table, route);
    snapshot_free(&snapshot);
    return error;
}

/* Adds the table's keys to `counts`: by engine, or after those if it is moving. */
static int check_table(struct txn *txn, const struct workload_table *table, size_t slot,
                       size_t *counts)
{
    struct key key;
    uint8_t bytes[1 + VARINT_MAX];
    int error = check_key(txn, name_key(&key, slot), table->id, name_value(bytes, table->id));
    struct route route = {0};
    if (!error && table->id)
        error = find_route(txn, table->id, &route);
    CHECK(error || !table->id || route.kind == table->kind);
    for (size_t index = 0; !error && table->id && index < WORKLOAD_KEYS; index++) {
        error = check_record(txn, table, index);
        counts[route.moving ? ENGINE_COUNT : table->kind] += table->stamps[index] != 0;
    }
    counts[ENGINE_HOT] += table->id ? 2 : 0; /* its name and its route */
    return error;
}

static int count_key(void *context, UNUSED struct slice key, UNUSED struct slice value)
{
    ++*(size_t *)context;
    return 0;
}

static int check_key_counts(struct manager *manager, hot_time anchor, const size_t *expected)
{
    struct snapshot snapshot = {.manager = manager, .anchor = anchor};
    size_t moving = 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        size_t count = 0;
        int error =
            snapshot_scan_engine(&snapshot, kind, (struct range){0}, FORWARD, count_key, &count);
        if (error)
            return error;
        CHECK(count >= expected[kind]);
        moving += count - expected[kind];
    }
    CHECK_EQUAL(moving, expected[ENGINE_COUNT]);
    return 0;
}

int workload_verify(struct workload *workload)
{
    struct txn *txn;
    int error = txn_begin(workload->fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn);
    if (error)
        return error;
    hot_time anchor = txn_anchor(txn);
    CHECK(anchor.tick >= workload->acknowledged);
    size_t counts[ENGINE_COUNT + 1] = {0};
    for (size_t slot = 0; !error && slot < WORKLOAD_TABLES; slot++)
        error = check_table(txn, &state_at(workload, anchor.tick)->tables[slot], slot, counts);
    if (!error)
        error = check_key_counts(workload->fixture.manager, anchor, counts);
    txn_end(txn);
    return error;
}

int workload_open(struct workload *workload)
{
    workload->activity = OPENING;
    int error = fixture_open(&workload->fixture);
    if (error)
        return error;
    uint64_t recovered = manager_durable(workload->fixture.manager).tick;
    CHECK(recovered >= workload->acknowledged);
    CHECK(recovered <= workload->committed);
    /* Users can read it now, so no later crash may take it back. */
    workload->committed = workload->acknowledged = recovered;
    return workload_verify(workload);
}

static int set_record(struct txn *txn, struct workload_table *table, size_t index, uint32_t stamp)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX];
    table->stamps[index] = stamp;
    record_key(&key, table->id, index);
    return stamp ? txn_put(txn, key_slice(&key), record_value(bytes, stamp), TXN_CHECKED)
                 : txn_delete(txn, key_slice(&key), TXN_CHECKED);
}

static int create_table(struct workload *workload, struct txn *txn, struct workload_table *table,
                        size_t slot)
{
    struct key key;
    uint8_t bytes[1 + VARINT_MAX];
    table->id = manager_next_serial(workload->fixture.manager);
    table->kind = slot % 2 ? ENGINE_BULK : ENGINE_HOT;
    int error = txn_place_table(txn, table->id, table->kind);
    return error ? error
                 : txn_put(txn, name_key(&key, slot), name_value(bytes, table->id), TXN_CHECKED);
}

static int drop_table(struct txn *txn, struct workload_table *table, size_t slot)
{
    struct key key;
    int error = txn_delete(txn, name_key(&key, slot), TXN_CHECKED);
    for (size_t index = 0; !error && index < WORKLOAD_KEYS; index++)
        error = set_record(txn, table, index, 0);
    if (!error)
        error = txn_drop_table(txn, table->id);
    table->id = 0;
    return error;
}

static int write_records(struct workload *workload, struct txn *txn, struct workload_state *state)
{
    uint64_t *random = &workload->random;
    int error = 0;
    for (uint64_t left = 1 + random_below(random, one_in(random, 6) ? 80 : 4); !error && left--;) {
        size_t slot = random_below(random, WORKLOAD_TABLES);
        size_t index = random_below(random, WORKLOAD_KEYS);
        struct workload_table *table = &state->tables[slot];
        error =
            table->id ? check_record(txn, table, index) : create_table(workload, txn, table, slot);
        if (!error)
            error = set_record(txn, table, index, one_in(random, 5) ? 0 : ++workload->last_stamp);
    }
    return error;
}

static int change(struct workload *workload, struct tree *tree, struct workload_state *state)
{
    size_t slot = random_below(&workload->random, WORKLOAD_TABLES);
    struct workload_table *table = &state->tables[slot];
    if (workload->activity == WRITING)
        return write_records(workload, tree->txn, state);
    if (!table->id)
        return create_table(workload, tree->txn, table, slot);
    return drop_table(tree->txn, table, slot);
}

static void note_commit(struct workload *workload, hot_time anchor,
                        const struct workload_state *state)
{
    CHECK_EQUAL(anchor.tick, ++workload->committed);
    CHECK(workload->committed - workload->acknowledged < WORKLOAD_HISTORY);
    *state_at(workload, workload->committed) = *state;
}

/* Starts, carries on or turns round a move, and leaves it wherever a few steps take it. */
static int move_table(struct workload *workload)
{
    struct manager *manager = workload->fixture.manager;
    struct workload_state state = *state_at(workload, workload->committed);
    struct workload_table *table = &state.tables[random_below(&workload->random, WORKLOAD_TABLES)];
    if (!table->id || manager->pipeline.failure)
        return manager->pipeline.failure;
    table->kind = one_in(&workload->random, 2) ? table->kind : !table->kind;
    struct table_move move = {.manager = manager, .table = table->id, .kind = table->kind};
    int status = 1;
    for (uint64_t step = 0;
         status > 0 && (step == 0 || (step < 20 && !one_in(&workload->random, 8))); step++) {
        status = (step ? move_step : move_start)(&move);
        if (status >= 0 && move.anchor.tick > workload->committed)
            note_commit(workload, move.anchor, &state);
    }
    return status < 0 ? status : 0;
}

static int commit(struct workload *workload)
{
    struct workload_state state = *state_at(workload, workload->committed);
    struct tree tree;
    enum txn_start start = one_in(&workload->random, 2) ? TXN_ALONE : TXN_AT_NEWEST;
    int error = tree_begin(&tree, workload->fixture.manager, start, TXN_SERIALIZABLE);
    /* A store that has failed shows its last durable state instead of the newest. */
    if (!error && txn_anchor(tree.txn).tick != workload->committed) {
        CHECK(workload->fixture.manager->pipeline.failure);
        state = *state_at(workload, txn_anchor(tree.txn).tick);
    }
    if (!error)
        error = change(workload, &tree, &state);
    if (!error)
        error = tree_commit(&tree);
    if (!error)
        note_commit(workload, txn_anchor(tree.txn), &state);
    tree_end(&tree);
    return error;
}

static int acknowledge(struct workload *workload, int error)
{
    if (!error)
        workload->acknowledged = workload->committed;
    return error;
}

static int close_store(struct workload *workload)
{
    int error = store_close(workload->fixture.store);
    workload->fixture.store = NULL;
    return acknowledge(workload, error);
}

int workload_do(struct workload *workload, enum activity activity)
{
    struct fixture *fixture = &workload->fixture;
    workload->activity = activity;
    switch (activity) {
    case OPENING:
        return workload_open(workload);
    case READING:
        return workload_verify(workload);
    case FLUSHING:
        return acknowledge(workload, fixture_flush(fixture));
    case COLLECTING:
        return manager_collect(fixture->manager);
    case CHECKPOINTING:
        return store_checkpoint(fixture->store, random_below(&workload->random, ENGINE_COUNT));
    case SAVING_CATALOG:
        return store_save_catalog(fixture->store);
    case KEEPING_UP:
        return store_upkeep(fixture->store);
    case MOVING_TABLE:
        return move_table(workload);
    case CLOSING:
        return close_store(workload);
    default:
        return commit(workload);
    }
}

int workload_step(struct workload *workload)
{
    static const uint64_t shares[ACTIVITY_COUNT] = {
        [WRITING] = 52,        [READING] = 1,       [FLUSHING] = 26,      [COLLECTING] = 4,
        [KEEPING_UP] = 2,      [CHECKPOINTING] = 6, [SAVING_CATALOG] = 2, [MOVING_TABLE] = 4,
        [CHANGING_TABLES] = 2, [CLOSING] = 1,
    };
    enum activity activity = OPENING;
    for (uint64_t left = random_below(&workload->random, 100); left >= shares[activity];)
        left -= shares[activity++];
    int error = workload_do(workload, activity);
    if (error || activity != CLOSING)
        return error;
    return workload->fixture.sim->stopped ? -EIO : workload_open(workload);
}
