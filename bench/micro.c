/* The microbenchmark of the Skeena paper, section 5.2: ten uniform accesses to 232-byte records,
 * with a fixed number of them writes and a fixed number of them in the bulk engine.
 *
 * A record is a line of text: its key, a random number, and random letters. */
#include <inttypes.h>

#include "base/random.h"
#include "bench/workload.h"
#include "cli/interrupt.h"

enum {
    RECORD_SIZE = 232,
    NUMBER_WIDTH = 10,
    LETTERS_START = 2 * (NUMBER_WIDTH + 1),
    RECORDS_PER_LOAD = 400,
};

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

struct access {
    size_t table;
    uint64_t key;
    bool writes;
    char record[RECORD_SIZE];
    struct fetch fetch;
};

static void define(UNUSED const struct settings *settings, struct schema *schema)
{
    *schema = (struct schema){
        .tables = {[HOT_TABLE] = {"hot", true}, [BULK_TABLE] = {"bulk", false}},
        .count = TABLE_COUNT,
    };
}

static uint64_t records_in(const struct settings *settings, size_t table)
{
    return (settings->records + table) / TABLE_COUNT;
}

static struct slice make_record(char record[RECORD_SIZE], uint64_t key, uint64_t *random)
{
    memset(record, ' ', LETTERS_START);
    driver_format_number(record, NUMBER_WIDTH, key);
    driver_format_number(record + NUMBER_WIDTH + 1, NUMBER_WIDTH, (uint32_t)random_next(random));
    for (size_t at = LETTERS_START; at < RECORD_SIZE; at += sizeof(uint64_t)) {
        /* Eight letters at once, each from 'a' to 'p'. */
        uint64_t letters = (random_next(random) & 0x0f0f0f0f0f0f0f0f) + 0x6161616161616161;
        memcpy(record + at, &letters, min_u64(sizeof letters, RECORD_SIZE - at));
    }
    record[RECORD_SIZE - 1] = '\n';
    return slice_of(record, RECORD_SIZE);
}

static int load_range(struct connection *connection, size_t table, uint64_t first, uint64_t end,
                      uint64_t *random)
{
    int error = connection->driver->begin(connection, false);
    if (error)
        return error;
    char record[RECORD_SIZE];
    for (uint64_t key = first; key < end && !error; key++)
        error = connection->driver->put(connection, table, key, make_record(record, key, random));
    return driver_finish(connection, error);
}

static int load(const struct settings *settings, struct connection *connection)
{
    uint64_t random = settings->seed;
    int error = 0;
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        uint64_t count = records_in(settings, table);
        for (uint64_t first = 0; first < count && !error; first += RECORDS_PER_LOAD) {
            uint64_t end = min_u64(first + RECORDS_PER_LOAD, count);
            error =
                interrupt_pending() ? -EINTR : load_range(connection, table, first, end, &random);
        }
    }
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

static int perform(struct connection *connection, struct access *access, uint64_t *random)
{
    if (!access->writes)
        return connection->driver->get(connection, access->table, access->key, &access->fetch);
    struct slice record = make_record(access->record, access->key, random);
    return connection->driver->put(connection, access->table, access->key, record);
}

static int verify(struct connection *connection, const struct access *access)
{
    if (access->writes)
        return 0;
    if (!access->fetch.found)
        return driver_fail(connection, -EBADMSG, "record %" PRIu64 " is missing", access->key);
    char key[NUMBER_WIDTH];
    driver_format_number(key, sizeof key, access->key);
    if (access->fetch.size != RECORD_SIZE || memcmp(access->record, key, sizeof key) != 0)
        return driver_fail(connection, -EBADMSG, "record %" PRIu64 " is wrong", access->key);
    return 0;
}

static int transact(const struct settings *settings, size_t variant, struct connection *connection,
                    uint64_t *random)
{
    struct access accesses[MICRO_ACCESSES];
    plan(settings, variant, accesses, random);
    int error = connection->driver->begin(connection, mix_of(settings, variant)->writes == 0);
    if (error)
        return error;
    for (size_t i = 0; i < MICRO_ACCESSES && !error; i++)
        error = perform(connection, &accesses[i], random);
    error = driver_finish(connection, error);
    for (size_t i = 0; i < MICRO_ACCESSES && !error; i++)
        error = verify(connection, &accesses[i]);
    return error;
}

const struct workload micro_workload = {
    .name = "micro",
    .define = define,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
};
