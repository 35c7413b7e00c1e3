#include "tests/unit/support/fixture.h"

void fixture_init(struct fixture *fixture, uint64_t seed)
{
    *fixture = (struct fixture){
        .sim = sim_new(seed),
        .options = {.pool_bytes = 1, .segment_blocks = 16, .store_id = seed | 1, .manual = true},
    };
    fixture->options.checkpoint_log_bytes = 128 * KIB;
}

int fixture_open(struct fixture *fixture)
{
    int error = store_open(&fixture->sim->io, &fixture->options, &fixture->store);
    fixture->manager = error ? NULL : store_manager(fixture->store);
    return error;
}

void fixture_start(struct fixture *fixture)
{
    CHECK_OK(fixture_open(fixture));
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    CHECK_OK(txn_place_table(txn, HOT_TABLE, ENGINE_HOT));
    CHECK_OK(txn_place_table(txn, BULK_TABLE, ENGINE_BULK));
    CHECK_OK(finish(txn));
    CHECK_OK(fixture_flush(fixture));
}

void fixture_kill(struct fixture *fixture)
{
    if (fixture->store)
        store_abandon(fixture->store);
    fixture->store = NULL;
}

void fixture_close(struct fixture *fixture)
{
    CHECK_OK(store_close(fixture->store));
    fixture->store = NULL;
}

void fixture_crash(struct fixture *fixture)
{
    fixture_kill(fixture);
    sim_power_cycle(fixture->sim);
    CHECK_OK(fixture_open(fixture));
}

void fixture_free(struct fixture *fixture)
{
    fixture_kill(fixture);
    sim_free(fixture->sim);
}

int fixture_flush(struct fixture *fixture)
{
    struct pipeline *pipeline = &fixture->manager->pipeline;
    return pipeline_wait(pipeline, (hot_time){pipeline->visible});
}

int fixture_move(struct fixture *fixture, uint64_t table, enum engine_kind kind)
{
    return move_run(
        &(struct table_move){.manager = fixture->manager, .table = table, .kind = kind});
}

struct counter {
    const char *name;
    uint64_t value;
    bool found;
};

static void match_counter(void *context, const char *name, uint64_t value)
{
    struct counter *counter = context;
    if (strcmp(name, counter->name) == 0)
        *counter = (struct counter){counter->name, value, true};
}

uint64_t fixture_counter(struct fixture *fixture, const char *name)
{
    struct counter counter = {.name = name};
    store_count(fixture->store, match_counter, &counter);
    CHECK(counter.found);
    return counter.value;
}

struct slice text_key(struct key *key, uint64_t table, const char *name)
{
    uint8_t *end = put_ordered(key->data, table);
    *end = 'k';
    key->size = slice_copy(end + 1, slice_text(name)) - key->data;
    return key_slice(key);
}

struct txn *begin(struct fixture *fixture, enum txn_level level)
{
    struct txn *txn;
    CHECK_OK(txn_begin(fixture->manager, TXN_AT_NEWEST, level, &txn));
    return txn;
}

int finish(struct txn *txn)
{
    int error = txn_commit(txn, NULL, NULL);
    txn_end(txn);
    return error;
}

void put_number(struct txn *txn, uint64_t table, const char *name, int64_t number)
{
    struct key key;
    uint8_t bytes[8];
    put_u64(bytes, (uint64_t)number);
    CHECK_OK(txn_put(txn, text_key(&key, table, name), slice_of(bytes, 8), TXN_CHECKED));
}

int64_t get_number(struct txn *txn, uint64_t table, const char *name)
{
    struct key key;
    struct engine_value value;
    int error = txn_get(txn, text_key(&key, table, name), TXN_TRACKED, &value);
    if (error == -ENOENT)
        return -1;
    CHECK_OK(error);
    CHECK_EQUAL(value.size, 8);
    return (int64_t)get_u64(value.data);
}

void commit_number(struct fixture *fixture, uint64_t table, const char *name, int64_t number)
{
    struct txn *txn = begin(fixture, TXN_SERIALIZABLE);
    put_number(txn, table, name, number);
    CHECK_OK(finish(txn));
}

int64_t read_number(struct fixture *fixture, uint64_t table, const char *name)
{
    struct txn *txn = begin(fixture, TXN_SNAPSHOT);
    int64_t number = get_number(txn, table, name);
    txn_end(txn);
    return number;
}

struct slice fill_bytes(uint8_t *bytes, size_t size, uint64_t stamp)
{
    uint64_t word = random_next(&stamp);
    size_t done = 0;
    for (; done + 8 <= size; done += 8)
        put_u64(bytes + done, word + done);
    for (; done < size; done++)
        bytes[done] = (uint8_t)(word >> done % 8 * 8);
    return slice_of(bytes, size);
}
