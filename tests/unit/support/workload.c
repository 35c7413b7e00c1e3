#include "tests/unit/support/workload.h"

#include <stdlib.h>

#include "fs/tree/tree.h"

struct workload *workload_new(uint64_t seed)
{
    struct workload *workload = calloc(1, sizeof *workload);
    CHECK(workload);
    workload->random = seed;
    fixture_init(&workload->fixture, random_next(&workload->random));
    workload->fixture.options.segment_blocks = 2 << random_below(&workload->random, 4);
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

/* Adds the table's keys to `counts`, by engine. */
static int check_table(struct txn *txn, const struct workload_table *table, size_t slot,
                       size_t *counts)
{
    struct key key;
    uint8_t bytes[1 + VARINT_MAX];
    int error = check_key(txn, name_key(&key, slot), table->id, name_value(bytes, table->id));
    for (size_t index = 0; !error && table->id && index < WORKLOAD_KEYS; index++) {
        error = check_record(txn, table, index);
        counts[table->kind] += table->stamps[index] != 0;
    }
    counts[ENGINE_HOT] += table->id ? 2 : 0; /* its name and its route */
    return error;
}

static int count_key(void *context, UNUSED struct slice key, UNUSED struct slice value)
{
    ++*(size_t *)context;
    return 0;
}

static int check_key_count(struct manager *manager, hot_time anchor, enum engine_kind kind,
                           size_t expected)
{
    struct engine *engine = manager->engines[kind];
    engine_time time = kind == ENGINE_HOT ? anchor.tick : csr_select(manager->csr, anchor).tick;
    size_t count = 0;
    int error = engine->ops->scan(engine, time, (struct range){0}, FORWARD, count_key, &count);
    if (!error)
        CHECK_EQUAL(count, expected);
    return error;
}

int workload_verify(struct workload *workload)
{
    struct txn *txn;
    int error = txn_begin(workload->fixture.manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn);
    if (error)
        return error;
    hot_time anchor = txn_anchor(txn);
    CHECK(anchor.tick >= workload->acknowledged);
    size_t counts[ENGINE_COUNT] = {0};
    for (size_t slot = 0; !error && slot < WORKLOAD_TABLES; slot++)
        error = check_table(txn, &state_at(workload, anchor.tick)->tables[slot], slot, counts);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = check_key_count(workload->fixture.manager, anchor, kind, counts[kind]);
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
    if (workload->activity == CHANGING_TABLES)
        return drop_table(tree->txn, table, slot);
    table->kind = table->kind == ENGINE_HOT ? ENGINE_BULK : ENGINE_HOT;
    return tree_move_table(tree, table->id, table->kind);
}

static int commit(struct workload *workload)
{
    struct workload_state state = *state_at(workload, workload->committed);
    struct tree tree;
    int error = tree_begin(&tree, workload->fixture.manager, TXN_ALONE, TXN_SNAPSHOT);
    /* A store that has failed shows its last durable state instead of the newest. */
    if (!error && txn_anchor(tree.txn).tick != workload->committed) {
        CHECK(workload->fixture.manager->pipeline.failure);
        state = *state_at(workload, txn_anchor(tree.txn).tick);
    }
    if (!error)
        error = change(workload, &tree, &state);
    if (!error)
        error = tree_commit(&tree);
    if (!error) {
        CHECK_EQUAL(txn_anchor(tree.txn).tick, ++workload->committed);
        CHECK(workload->committed - workload->acknowledged < WORKLOAD_HISTORY);
        *state_at(workload, workload->committed) = state;
    }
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
