/* The microbenchmark of the Skeena paper, section 5.2: ten uniform accesses to 232-byte records,
 * with a fixed number of them writes and a fixed number of them in the bulk engine. */
#include "base/random.h"
#include "bench/record.h"
#include "bench/workload.h"
#include "cli/counters.h"
#include "cli/message.h"

enum {
    HOT_TABLE,
    BULK_TABLE,
    TABLE_COUNT
};

const struct micro_mix micro_mixes[] = {
    {"read-only", 0},
    {"read-write", 2},
    {"write-only", MICRO_ACCESSES},
};

enum {
    OPTION_STORAGE
};

static const struct own_option own_options[] = {
    [OPTION_STORAGE] = {"storage", .least = 1, .most = 100},
    {0},
};

struct access {
    size_t table;
    uint64_t key;
    bool writes;
    char record[RECORD_SIZE];
    struct fetch fetch;
};

static int read_pool_size(const char *point, uint64_t *bytes)
{
    json_t *counters;
    int error = counters_read(point, &counters);
    if (error)
        return error;
    error = counters_get(counters, "pool.bytes", bytes);
    json_decref(counters);
    return error;
}

/* In the storage-resident case the bulk table's values are some times the pool. */
static int fit(struct settings *settings)
{
    const struct choices *times = &settings->own[OPTION_STORAGE];
    uint64_t hot_records = settings->records / 2;
    settings->bulk_records = settings->records - hot_records;
    if (!times->count)
        return 0;
    uint64_t pool;
    int error = read_pool_size(settings->point, &pool);
    if (error)
        return MESSAGE_FAIL(error, "cannot read the pool's size from %s/.stats", settings->point);
    settings->bulk_records = divide_up(times->items[0] * pool, RECORD_SIZE);
    settings->records = hot_records + settings->bulk_records;
    return 0;
}

static void define(UNUSED const struct settings *settings, struct schema *schema)
{
    *schema = (struct schema){
        .tables = {[HOT_TABLE] = {"hot", true}, [BULK_TABLE] = {"bulk", false}},
        .count = TABLE_COUNT,
    };
}

static uint64_t records_in(const struct settings *settings, size_t table)
{
    return table == BULK_TABLE ? settings->bulk_records
                               : settings->records - settings->bulk_records;
}

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < TABLE_COUNT && !error; table++)
        error = record_load(connection, table, 0, records_in(settings, table), settings->seed);
    return error;
}

static size_t count_variants(const struct settings *settings)
{
    return settings->mixes.count * settings->bulk_percents.count;
}

static const struct micro_mix *mix_of(const struct settings *settings, size_t variant)
{
    return &micro_mixes[settings->mixes.items[variant / settings->bulk_percents.count]];
}

static unsigned bulk_percent_of(const struct settings *settings, size_t variant)
{
    return settings->bulk_percents.items[variant % settings->bulk_percents.count];
}

static json_t *describe(const struct settings *settings, size_t variant)
{
    return json_pack("{s:s, s:i}", "mix", mix_of(settings, variant)->name, "bulk",
                     (int)bulk_percent_of(settings, variant));
}

/* Decides whether the next of `places` is one of the `wanted` still to be picked. Every choice of
 * places is equally likely. */
static bool pick(unsigned *wanted, unsigned places, uint64_t *random)
{
    bool picked = random_below(random, places) < *wanted;
    *wanted -= picked;
    return picked;
}

static void plan(const struct settings *settings, size_t variant, struct access *accesses,
                 uint64_t *random)
{
    unsigned writes = mix_of(settings, variant)->writes;
    unsigned in_bulk = bulk_percent_of(settings, variant) * MICRO_ACCESSES / 100;
    for (unsigned i = 0; i < MICRO_ACCESSES; i++) {
        struct access *access = &accesses[i];
        access->writes = pick(&writes, MICRO_ACCESSES - i, random);
        access->table = pick(&in_bulk, MICRO_ACCESSES - i, random) ? BULK_TABLE : HOT_TABLE;
        access->key = random_below(random, records_in(settings, access->table));
        access->fetch = (struct fetch){.data = access->record, .capacity = RECORD_SIZE};
    }
}

static int perform(const struct turn *turn, struct access *access, uint64_t *random)
{
    struct connection *connection = turn->connection;
    if (!access->writes)
        return connection->driver->get(connection, access->table, access->key, &access->fetch);
    struct slice record = record_make(access->record, access->key, (uint32_t)random_next(random),
                                      turn->settings->seed);
    return connection->driver->put(connection, access->table, access->key, record);
}

static int transact(const struct turn *turn, uint64_t *random)
{
    const struct settings *settings = turn->settings;
    struct connection *connection = turn->connection;
    struct access accesses[MICRO_ACCESSES];
    plan(settings, turn->variant, accesses, random);
    int error = connection->driver->begin(connection, mix_of(settings, turn->variant)->writes == 0);
    if (error)
        return error;
    for (size_t i = 0; i < MICRO_ACCESSES && !error; i++)
        error = perform(turn, &accesses[i], random);
    error = driver_finish(connection, error);
    for (struct access *access = accesses; access < accesses + MICRO_ACCESSES && !error; access++) {
        uint32_t version;
        if (!access->writes)
            error = record_check(connection, &access->fetch, access->key, settings->seed, &version);
    }
    return error;
}

const struct workload micro_workload = {
    .name = "micro",
    .options = " bulk etcd mix mode records ",
    .own_options = own_options,
    .default_records = 100 * 1000,
    .fit = fit,
    .define = define,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
};
