/* YCSB's core workloads A to F, on records of 1000 bytes. Each operation is a transaction.
 *
 * A record's version counts its read-modify-writes, above a few bits that an update sets at random.
 * The ledger has that count for each loaded record, so a lost one shows. Inserts take the next keys
 * in order, and only the keys below the first unfinished insert are read. */
#include <inttypes.h>
#include <stdatomic.h>

#include "base/random.h"
#include "bench/record.h"
#include "bench/workload.h"
#include "bench/zipfian.h"
#include "cli/interrupt.h"

enum {
    LONGEST_SCAN = 100,
    VERSION_STEP = 16,
};

enum {
    OPTION_MIX,
    OPTION_DISTRIBUTION,
};

static const char *const mix_names[] = {"a", "b", "c", "d", "e", "f", NULL};
static const char *const distribution_names[] = {"uniform", "zipfian", NULL};

static const struct own_option own_options[] = {
    [OPTION_MIX] = {"mix", "all", true, .words = mix_names},
    [OPTION_DISTRIBUTION] = {"distribution", "zipfian", true, .words = distribution_names},
    {0},
};

/* One table's part of the ledger. */
struct book {
    _Atomic uint64_t inserts_begun;
    _Atomic uint64_t inserts_done; /* this many from the first on, at least */
    /* For each client that is inserting, one more than a number that is at most its insert's. */
    _Atomic uint64_t inserting[MOST_CLIENTS];
    _Atomic uint32_t versions[]; /* without the random bits */
};

/* A table, as one client sees it. */
struct access {
    const struct settings *settings;
    struct connection *connection;
    size_t table;
    struct book *book;
    bool is_zipfian;
    const struct turn *turn;
    uint64_t *random;
};

struct reading {
    uint64_t key;
    uint32_t known; /* the version in the ledger before the transaction began */
    char record[LONG_RECORD_SIZE];
    struct fetch fetch;
};

static size_t book_size(const struct settings *settings)
{
    return sizeof(struct book) + divide_up(settings->records, 2) * sizeof(uint64_t);
}

static size_t ledger_size(const struct settings *settings)
{
    return settings->engines.count * book_size(settings);
}

static struct book *book_of(const struct settings *settings, void *ledger, size_t table)
{
    return (struct book *)((char *)ledger + table * book_size(settings));
}

static uint64_t count_records(const struct access *access)
{
    return access->settings->records + access->book->inserts_done;
}

static uint64_t choose_loaded(const struct access *access)
{
    uint64_t count = access->settings->records;
    return access->is_zipfian ? zipfian_scatter(zipfian_rank(access->random, count), count)
                              : random_below(access->random, count);
}

static void expect(const struct access *access, uint64_t key, struct reading *reading)
{
    reading->key = key;
    reading->known = key < access->settings->records ? access->book->versions[key] : 0;
    reading->fetch = (struct fetch){.data = reading->record, .capacity = LONG_RECORD_SIZE};
}

static int request(const struct access *access, struct reading *reading)
{
    struct connection *connection = access->connection;
    return connection->driver->get(connection, access->table, reading->key, &reading->fetch);
}

/* The version may be up to `lead` steps ahead of the known one. Versions wrap around. */
static int check(const struct access *access, const struct reading *reading, uint32_t lead,
                 uint32_t *version)
{
    int error = record_check_long(access->connection, &reading->fetch, reading->key,
                                  access->settings->seed, version);
    if (error || (*version - reading->known) / VERSION_STEP <= lead)
        return error;
    return driver_fail(access->connection, -EBADMSG,
                       "record %" PRIu64 " was modified %" PRIu32 " times, not %" PRIu32,
                       reading->key, *version / VERSION_STEP, reading->known / VERSION_STEP);
}

static int check_fresh(const struct access *access, const struct reading *reading,
                       uint32_t *version)
{
    return check(access, reading, INT32_MAX / VERSION_STEP, version);
}

static int put(const struct access *access, uint64_t key, uint32_t version)
{
    char record[LONG_RECORD_SIZE];
    return access->connection->driver->put(
        access->connection, access->table, key,
        record_make_long(record, key, version, access->settings->seed));
}

static int read_one(const struct access *access, uint64_t key)
{
    struct reading reading;
    expect(access, key, &reading);
    int error = access->connection->driver->begin(access->connection, true);
    if (!error)
        error = driver_finish(access->connection, request(access, &reading));
    uint32_t version;
    return error ? error : check_fresh(access, &reading, &version);
}

static int write_one(const struct access *access, uint64_t key, uint32_t version)
{
    int error = access->connection->driver->begin(access->connection, false);
    return error ? error : driver_finish(access->connection, put(access, key, version));
}

static int read_any(const struct access *access)
{
    return read_one(access, choose_loaded(access));
}

/* The newest records are the popular ones. */
static int read_latest(const struct access *access)
{
    uint64_t count = count_records(access);
    return read_one(access, access->is_zipfian ? count - 1 - zipfian_rank(access->random, count)
                                               : random_below(access->random, count));
}

/* No mix has both updates and read-modify-writes, so the ledger's version is the record's. */
static int update(const struct access *access)
{
    uint64_t key = choose_loaded(access);
    uint32_t bits = (uint32_t)random_below(access->random, VERSION_STEP);
    return write_one(access, key, access->book->versions[key] + bits);
}

static int read_modify_write(const struct access *access)
{
    struct connection *connection = access->connection;
    struct reading reading;
    expect(access, choose_loaded(access), &reading);
    int error = connection->driver->begin(connection, false);
    if (error)
        return error;
    uint32_t version = 0;
    error = request(access, &reading);
    if (!error)
        error = connection->driver->flush(connection);
    if (!error)
        error = check_fresh(access, &reading, &version);
    if (!error)
        error = put(access, reading.key, version + VERSION_STEP);
    error = driver_finish(connection, error);
    if (!error)
        access->book->versions[reading.key] += VERSION_STEP;
    return error;
}

static void note_finished_inserts(struct book *book, unsigned clients)
{
    uint64_t done = book->inserts_begun;
    for (unsigned i = 0; i < clients; i++) {
        uint64_t mark = book->inserting[i];
        if (mark)
            done = min_u64(done, mark - 1);
    }
    uint64_t known = book->inserts_done;
    while (known < done && !atomic_compare_exchange_weak(&book->inserts_done, &known, done))
        continue;
}

static int insert(const struct access *access)
{
    struct book *book = access->book;
    _Atomic uint64_t *mark = &book->inserting[access->turn->client];
    *mark = book->inserts_begun + 1;
    uint64_t key = access->settings->records + book->inserts_begun++;
    int error = write_one(access, key, 0);
    /* A second try would take another key, and leave a gap. */
    if (error == -EBUSY)
        return driver_fail(access->connection, -EBADMSG, "an insert of a new key met a conflict");
    if (error)
        return error;
    *mark = 0;
    note_finished_inserts(book, access->turn->clients);
    return 0;
}

/* The keys below `dense` must all be there. Later ones may be missing still. */
static int check_listing(const struct access *access, const struct listing *listing, uint64_t from,
                         uint64_t dense)
{
    size_t certain = min_u64(listing->capacity, dense - from);
    bool is_right = listing->count >= certain;
    for (size_t i = 0; i < listing->count && is_right; i++) {
        uint64_t key = listing->keys[i];
        is_right = i < certain ? key == from + i
                               : key > listing->keys[i - 1] &&
                                     key - access->settings->records < access->book->inserts_begun;
    }
    return is_right ? 0
                    : driver_fail(access->connection, -EBADMSG,
                                  "the scan from record %" PRIu64 " is wrong", from);
}

/* No record may be modified meanwhile. */
static int read_range(const struct access *access, uint64_t from, size_t length)
{
    struct connection *connection = access->connection;
    uint64_t keys[LONGEST_SCAN];
    struct reading readings[LONGEST_SCAN];
    struct listing listing = {.keys = keys, .capacity = length};
    uint64_t dense = count_records(access);
    int error = connection->driver->begin(connection, true);
    if (error)
        return error;
    error = connection->driver->scan(connection, access->table, from, &listing);
    if (!error)
        error = connection->driver->flush(connection);
    if (!error)
        error = check_listing(access, &listing, from, dense);
    size_t asked = 0;
    for (; asked < listing.count && !error; asked++) {
        expect(access, keys[asked], &readings[asked]);
        error = request(access, &readings[asked]);
    }
    error = driver_finish(connection, error);
    for (size_t i = 0; i < asked && !error; i++) {
        uint32_t version;
        error = check(access, &readings[i], 0, &version);
    }
    return error;
}

static int scan(const struct access *access)
{
    uint64_t from = choose_loaded(access);
    return read_range(access, from, 1 + random_below(access->random, LONGEST_SCAN));
}

static const struct mix {
    int (*read)(const struct access *access);
    int (*write)(const struct access *access);
    unsigned write_percent;
} mixes[] = {
    {read_any, update, 50},   {read_any, update, 5}, {read_any, update, 0},
    {read_latest, insert, 5}, {scan, insert, 5},     {read_any, read_modify_write, 50},
};

struct variant {
    size_t table;
    unsigned mix;
    unsigned distribution;
};

static size_t count_variants(const struct settings *settings)
{
    return settings->engines.count * settings->own[OPTION_MIX].count *
           settings->own[OPTION_DISTRIBUTION].count;
}

static struct variant variant_of(const struct settings *settings, size_t number)
{
    const struct choices *chosen = &settings->own[OPTION_MIX];
    const struct choices *distributions = &settings->own[OPTION_DISTRIBUTION];
    return (struct variant){
        .table = number / distributions->count / chosen->count,
        .mix = chosen->items[number / distributions->count % chosen->count],
        .distribution = distributions->items[number % distributions->count],
    };
}

static json_t *describe(const struct settings *settings, size_t number)
{
    struct variant variant = variant_of(settings, number);
    return json_pack("{s:s, s:s, s:s}", "engine",
                     settings->engines.items[variant.table] ? "hot" : "bulk", "mix",
                     mix_names[variant.mix], "keys", distribution_names[variant.distribution]);
}

static int transact(const struct turn *turn, uint64_t *random)
{
    struct variant variant = variant_of(turn->settings, turn->variant);
    const struct access access = {
        .settings = turn->settings,
        .connection = turn->connection,
        .table = variant.table,
        .book = book_of(turn->settings, turn->ledger, variant.table),
        .is_zipfian = variant.distribution == 1,
        .turn = turn,
        .random = random,
    };
    const struct mix *mix = &mixes[variant.mix];
    return random_below(random, 100) < mix->write_percent ? mix->write(&access)
                                                          : mix->read(&access);
}

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++)
        error = record_load_long(connection, table, 0, settings->records, settings->seed);
    return error;
}

static int audit(const struct settings *settings, struct connection *connection, void *ledger)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++) {
        const struct access access = {settings, connection, table,
                                      .book = book_of(settings, ledger, table)};
        access.book->inserts_done = access.book->inserts_begun;
        for (uint64_t from = 0; from < count_records(&access) && !error; from += LONGEST_SCAN)
            error = interrupt_pending() ? -EINTR : read_range(&access, from, LONGEST_SCAN);
    }
    return error;
}

const struct workload ycsb_workload = {
    .name = "ycsb",
    .options = " engine mode records ",
    .own_options = own_options,
    .default_records = 100 * 1000,
    .define = workload_define_by_engine,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
    .ledger_size = ledger_size,
    .audit = audit,
};
