#include "tests/unit/support/engine_model.h"

#include <stdlib.h>

enum {
    TABLE = 2,
    SNAPSHOTS = 5,
    LASTING_SNAPSHOTS = 2, /* the first ones mostly stay open for dozens of collections */
    SCAN_SPAN = 150,
    FILLING_BATCH = 200,
};

struct cell {
    uint32_t stamp; /* stands for the value; 0 for none */
    uint32_t size;
    uint64_t changed; /* the anchor of the last commit that put it, or took a value away */
    uint64_t written; /* or that deleted it in vain, which an engine may count as a change */
};

struct snapshot {
    struct txn *txn; /* NULL if the slot is free */
    bool read_only;
    struct cell *cells;
};

struct model {
    const struct engine_trial *trial;
    struct fixture fixture;
    uint64_t random;
    uint32_t last_stamp;
    struct engine_tally *tally;
    struct cell *cells;
    struct snapshot snapshots[SNAPSHOTS];
};

/* What a read is checked against. */
struct view {
    struct model *model;
    struct engine *engine;
    hot_time anchor;
    engine_time time;
    const struct cell *cells;
    bool read_only; /* so it must not ask what has changed */
};

/* Keys ascend with their index. Some runs of them are very long, which makes the tree deep. */
static struct slice key_of(uint8_t *bytes, const struct model *model, size_t index)
{
    uint8_t *end = put_ordered(put_ordered(bytes, TABLE), index / 64);
    size_t padding = !model->trial->starts_full && index / 64 % 3 ? ENGINE_KEY_MAX - 10 : 0;
    memset(end, 'p', padding);
    end[padding] = (uint8_t)(index % 64);
    return slice_of(bytes, end + padding + 1 - bytes);
}

static size_t index_of(struct slice key)
{
    return key_table(slice_skip(key, 2)) * 64 + key.data[key.size - 1];
}

static void check_value(const struct cell *cell, struct slice value)
{
    uint8_t bytes[ENGINE_ITEM_MAX];
    CHECK(cell->stamp && slice_equal(value, fill_bytes(bytes, cell->size, cell->stamp)));
}

static void write_cell(struct model *model, struct txn *txn, size_t index, bool deletes)
{
    uint8_t key_bytes[ENGINE_KEY_MAX], bytes[ENGINE_ITEM_MAX];
    struct slice key = key_of(key_bytes, model, index);
    struct cell *cell = &model->cells[index];
    size_t most = ENGINE_ITEM_MAX - key.size;
    cell->written = txn_anchor(txn).tick + 1;
    cell->changed = deletes && !cell->stamp ? cell->changed : cell->written;
    cell->stamp = deletes ? 0 : ++model->last_stamp;
    cell->size = model->trial->starts_full || one_in(&model->random, 8)
                     ? most
                     : random_below(&model->random, one_in(&model->random, 2) ? 30 : most);
    CHECK_OK(deletes ? txn_delete(txn, key, TXN_CHECKED)
                     : txn_put(txn, key, fill_bytes(bytes, cell->size, cell->stamp), TXN_CHECKED));
}

static int try_run(struct model *model, size_t first, size_t count, bool deletes)
{
    struct txn *txn = begin(&model->fixture, TXN_SNAPSHOT);
    for (size_t index = first; index < min_u64(first + count, model->trial->key_count); index++)
        write_cell(model, txn, index, deletes);
    return finish(txn);
}

static void write_run(struct model *model, size_t first, size_t count, bool deletes)
{
    struct sim *squeezed = deletes ? model->trial->squeezed : NULL;
    int error = -ENOSPC;
    if (squeezed) {
        squeezed->looks_full = true;
        model->fixture.manager->make_room(model->fixture.manager, 0);
        error = try_run(model, first, count, deletes);
        squeezed->looks_full = false;
    }
    CHECK_OK(error == -ENOSPC ? try_run(model, first, count, deletes) : error);
}

static size_t random_index(struct model *model)
{
    return random_below(&model->random, one_in(&model->random, 4) ? 8 : model->trial->key_count);
}

static void write_some(struct model *model)
{
    uint64_t *random = &model->random;
    if (one_in(random, 16)) {
        size_t first = random_index(model);
        size_t reach = one_in(random, model->trial->squeezed ? 2 : 8) && !model->trial->starts_full
                           ? 2000
                           : SCAN_SPAN;
        size_t count = 1 + random_below(random, reach);
        write_run(model, first, count, one_in(random, 2));
        return;
    }
    struct txn *txn = begin(&model->fixture, TXN_SNAPSHOT);
    for (uint64_t left = 1 + random_below(random, 8); left > 0; left--) {
        size_t index = random_index(model);
        if (model->cells[index].written <= txn_anchor(txn).tick)
            write_cell(model, txn, index, one_in(random, 4));
    }
    CHECK_OK(finish(txn));
}

static void check_change(const struct view *view, size_t index, int reported)
{
    const struct cell *now = &view->model->cells[index];
    CHECK(reported >= (now->changed > view->anchor.tick));
    CHECK(reported <= (now->written > view->anchor.tick));
}

static void check_key(const struct view *view, size_t index)
{
    uint8_t bytes[ENGINE_KEY_MAX];
    struct slice key = key_of(bytes, view->model, index);
    struct engine_value value;
    int error = view->engine->ops->get(view->engine, view->time, key, &value);
    CHECK_EQUAL(error, view->cells[index].stamp ? 0 : -ENOENT);
    if (!error)
        check_value(&view->cells[index], engine_value_slice(&value));
    if (!view->read_only)
        check_change(view, index, view->engine->ops->changed(view->engine, view->time, key));
}

/* The indexes from `low` up to `high` are those that a scan has yet to pass. */
struct scan {
    const struct view *view;
    size_t low;
    size_t high;
    enum direction direction;
    size_t visits_left;
};

static int check_item(void *context, struct slice key, struct slice value)
{
    struct scan *scan = context;
    CHECK(scan->visits_left > 0);
    size_t index;
    do {
        CHECK(scan->low < scan->high);
        index = scan->direction == FORWARD ? scan->low++ : --scan->high;
    } while (!scan->view->cells[index].stamp);
    CHECK_EQUAL(index_of(key), index);
    check_value(&scan->view->cells[index], value);
    return --scan->visits_left ? 0 : VISIT_STOP;
}

struct changed_keys {
    size_t low;
    size_t high;
    bool *visited; /* from `low` on */
};

static int note_changed_key(void *context, struct slice key, struct slice value)
{
    struct changed_keys *keys = context;
    CHECK(index_of(key) >= keys->low && index_of(key) < keys->high && value.size == 0);
    keys->visited[index_of(key) - keys->low] = true;
    return 0;
}

static void check_changes(const struct view *view, struct range range, size_t low, size_t high)
{
    struct engine *engine = view->engine;
    struct changed_keys keys = {low, high, calloc(high - low + 1, sizeof(bool))};
    CHECK(keys.visited);
    CHECK_OK(engine->ops->scan_changed(engine, view->time, range, note_changed_key, &keys));
    for (size_t index = low; index < high; index++)
        check_change(view, index, keys.visited[index - low]);
    free(keys.visited);
}

static void check_range(const struct view *view, size_t low, size_t high, size_t visits)
{
    struct engine *engine = view->engine;
    uint8_t low_bytes[ENGINE_KEY_MAX], high_bytes[ENGINE_KEY_MAX];
    struct range range = {key_of(low_bytes, view->model, low),
                          key_of(high_bytes, view->model, high)};
    if (high == view->model->trial->key_count)
        range.high.size = 0;
    for (int direction = FORWARD; direction <= BACKWARD; direction++) {
        struct scan scan = {view, low, high, direction, visits};
        CHECK_OK(engine->ops->scan(engine, view->time, range, direction, check_item, &scan));
        for (size_t index = scan.low; scan.visits_left && index < scan.high; index++)
            CHECK_EQUAL(view->cells[index].stamp, 0);
    }
    if (!view->read_only)
        check_changes(view, range, low, high);
}

/* A free slot stands for the newest state. */
static struct view view_of(struct model *model, const struct snapshot *snapshot)
{
    struct manager *manager = model->fixture.manager;
    enum engine_kind kind = model->trial->kind;
    hot_time anchor =
        snapshot->txn ? txn_anchor(snapshot->txn) : (hot_time){manager->pipeline.visible};
    return (struct view){
        .model = model,
        .engine = manager->engines[kind],
        .anchor = anchor,
        .time = kind == ENGINE_HOT ? anchor.tick : csr_select(manager->csr, anchor).tick,
        .cells = snapshot->txn ? snapshot->cells : model->cells,
        .read_only = snapshot->txn && snapshot->read_only,
    };
}

static void read_some(struct model *model, const struct snapshot *snapshot)
{
    struct view view = view_of(model, snapshot);
    for (int i = 0; i < 8; i++)
        check_key(&view, random_index(model));
    size_t low = random_index(model);
    size_t high = min_u64(low + random_below(&model->random, SCAN_SPAN), model->trial->key_count);
    if (one_in(&model->random, 3))
        check_range(&view, low, high, 1 + random_below(&model->random, SCAN_SPAN));
}

static void toggle_snapshot(struct model *model, struct snapshot *snapshot)
{
    if (snapshot->txn) {
        if (snapshot - model->snapshots < LASTING_SNAPSHOTS && !one_in(&model->random, 4))
            return;
        txn_end(snapshot->txn);
        snapshot->txn = NULL;
        return;
    }
    snapshot->txn = begin(&model->fixture, TXN_SNAPSHOT);
    snapshot->read_only = one_in(&model->random, 2);
    if (snapshot->read_only)
        txn_set_read_only(snapshot->txn);
    memcpy(snapshot->cells, model->cells, model->trial->key_count * sizeof *model->cells);
}

static void open_store(struct model *model)
{
    CHECK_OK(store_open(model->trial->io, &model->trial->options, &model->fixture.store));
    model->fixture.manager = store_manager(model->fixture.store);
}

static void restart(struct model *model)
{
    for (size_t i = 0; i < SNAPSHOTS; i++) {
        txn_end(model->snapshots[i].txn);
        model->snapshots[i].txn = NULL;
    }
    CHECK_OK(fixture_flush(&model->fixture));
    model->tally->inlined += fixture_counter(&model->fixture, "bulk.inlined");
    model->tally->buried += fixture_counter(&model->fixture, "bulk.buried");
    model->tally->instant_commits += fixture_counter(&model->fixture, "bulk.instant_commits");
    (one_in(&model->random, 2) ? fixture_kill : fixture_close)(&model->fixture);
    open_store(model);
}

static void checkpoint(struct model *model)
{
    int error = store_checkpoint(model->fixture.store, model->trial->kind);
    model->tally->postponed += error == -ENOSPC;
    CHECK_OK(error == -ENOSPC && model->trial->squeezed ? 0 : error);
}

/* Several collections in a row make every open snapshot a long one. */
static void collect(struct model *model)
{
    for (int left = one_in(&model->random, 6) ? 6 : 1; left > 0; left--)
        CHECK_OK(manager_collect(model->fixture.manager));
}

static void step(struct model *model)
{
    struct snapshot *snapshot = &model->snapshots[random_below(&model->random, SNAPSHOTS)];
    uint64_t choice = random_below(&model->random, 100);
    if (choice < 40)
        write_some(model);
    else if (choice < 73)
        read_some(model, snapshot);
    else if (choice < 81)
        toggle_snapshot(model, snapshot);
    else if (choice < 90)
        CHECK_OK(fixture_flush(&model->fixture));
    else if (choice < 99)
        collect(model);
    else if (!model->trial->starts_full || one_in(&model->random, 8))
        checkpoint(model);
}

static void prepare(struct model *model)
{
    const struct engine_trial *trial = model->trial;
    open_store(model);
    struct txn *txn = begin(&model->fixture, TXN_SNAPSHOT);
    CHECK_OK(txn_place_table(txn, TABLE, trial->kind));
    CHECK_OK(finish(txn));
    for (size_t first = 0; trial->starts_full && first < trial->key_count; first += FILLING_BATCH) {
        write_run(model, first, FILLING_BATCH, false);
        CHECK_OK(fixture_flush(&model->fixture));
        if (trial->kind == ENGINE_BULK && first / FILLING_BATCH % 8 == 7)
            CHECK_OK(store_checkpoint(model->fixture.store, trial->kind));
    }
}

struct store *engine_model_run(const struct engine_trial *trial, struct engine_tally *tally)
{
    struct cell *cells = calloc((1 + SNAPSHOTS) * trial->key_count, sizeof *cells);
    CHECK(cells);
    struct model model = {.trial = trial, .random = trial->seed, .tally = tally, .cells = cells};
    for (size_t i = 0; i < SNAPSHOTS; i++)
        model.snapshots[i].cells = cells + (1 + i) * trial->key_count;
    prepare(&model);
    for (size_t done = 1; done <= trial->steps; done++) {
        step(&model);
        if (done % trial->steps_per_restart == 0 || done == trial->steps)
            restart(&model);
    }
    struct view view = view_of(&model, &model.snapshots[0]);
    check_range(&view, 0, trial->key_count, SIZE_MAX);
    free(cells);
    return model.fixture.store;
}
