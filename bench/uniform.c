/* Uniform reads and writes in one table.
 *
 * During a measurement each record has one writer, which raises its version by one. The ledger
 * holds every record's last acknowledged version, so a stale read or a lost write shows. */
#include <inttypes.h>

#include "base/random.h"
#include "bench/record.h"
#include "bench/workload.h"
#include "cli/interrupt.h"

struct access {
    uint64_t key;
    bool writes;
    uint32_t known; /* the version in the ledger before the transaction began */
    char record[RECORD_SIZE];
    struct fetch fetch;
};

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++)
        error = record_load(connection, table, 0, settings->records, settings->seed);
    return error;
}

static size_t count_variants(const struct settings *settings)
{
    return settings->engines.count * settings->accesses.count;
}

static size_t table_of(const struct settings *settings, size_t variant)
{
    return variant / settings->accesses.count;
}

static unsigned accesses_of(const struct settings *settings, size_t variant)
{
    return settings->accesses.items[variant % settings->accesses.count];
}

static json_t *describe(const struct settings *settings, size_t variant)
{
    json_t *labels = workload_describe_engine(settings, table_of(settings, variant));
    if (json_object_set_new(labels, "keys", json_integer(accesses_of(settings, variant))) == 0)
        return labels;
    json_decref(labels);
    return NULL;
}

static size_t ledger_size(const struct settings *settings)
{
    return settings->engines.count * settings->records * sizeof(_Atomic uint32_t);
}

static _Atomic uint32_t *versions_of(const struct settings *settings, void *ledger, size_t table)
{
    return (_Atomic uint32_t *)ledger + table * settings->records;
}

static void prepare(struct access *access, uint64_t key, bool writes, _Atomic uint32_t *versions)
{
    access->key = key;
    access->writes = writes;
    access->known = versions[key];
    access->fetch = (struct fetch){.data = access->record, .capacity = RECORD_SIZE};
}

/* Runs the accesses as one transaction. A read may find a version that is ahead of the ledger by
 * no more than `lead`. */
static int run(const struct settings *settings, struct connection *connection, size_t table,
               struct access *accesses, size_t count, _Atomic uint32_t *versions, uint32_t lead)
{
    const struct driver *driver = connection->driver;
    struct access *end = accesses + count;
    bool read_only = true;
    for (struct access *at = accesses; at < end; at++)
        read_only &= !at->writes;
    int error = driver->begin(connection, read_only);
    if (error)
        return error;
    for (struct access *at = accesses; at < end && !error; at++) {
        if (at->writes)
            error = driver->put(connection, table, at->key,
                                record_make(at->record, at->key, at->known + 1, settings->seed));
        else
            error = driver->get(connection, table, at->key, &at->fetch);
    }
    error = driver_finish(connection, error);
    for (struct access *at = accesses; at < end && !error; at++) {
        if (at->writes) {
            versions[at->key] = at->known + 1;
            continue;
        }
        uint32_t version;
        error = record_check(connection, &at->fetch, at->key, settings->seed, &version);
        if (!error && (version < at->known || version > versions[at->key] + lead))
            error = driver_fail(connection, -EBADMSG,
                                "record %" PRIu64 " has version %" PRIu32 ", not %" PRIu32, at->key,
                                version, at->known);
    }
    return error;
}

static int transact(const struct turn *turn, uint64_t *random)
{
    const struct settings *settings = turn->settings;
    size_t table = table_of(settings, turn->variant);
    size_t count = accesses_of(settings, turn->variant);
    _Atomic uint32_t *versions = versions_of(settings, turn->ledger, table);
    /* A client writes the keys that leave its number when divided by the number of clients. */
    uint64_t owned = (settings->records + turn->clients - 1 - turn->client) / turn->clients;
    struct access accesses[MOST_ACCESSES];
    for (size_t i = 0; i < count; i++) {
        bool writes = owned && random_below(random, 100) < settings->write_percent;
        uint64_t key = writes ? random_below(random, owned) * turn->clients + turn->client
                              : random_below(random, settings->records);
        prepare(&accesses[i], key, writes, versions);
    }
    return run(settings, turn->connection, table, accesses, count, versions, 1);
}

static int audit_table(const struct settings *settings, struct connection *connection, size_t table,
                       _Atomic uint32_t *versions)
{
    struct access accesses[MOST_ACCESSES];
    int error = 0;
    for (uint64_t first = 0; first < settings->records && !error; first += MOST_ACCESSES) {
        if (interrupt_pending())
            return -EINTR;
        size_t count = min_u64(MOST_ACCESSES, settings->records - first);
        for (size_t i = 0; i < count; i++)
            prepare(&accesses[i], first + i, false, versions);
        error = run(settings, connection, table, accesses, count, versions, 0);
    }
    return error;
}

/* Without writes, the reads have checked all that was measured. */
static int audit(const struct settings *settings, struct connection *connection, void *ledger)
{
    int error = 0;
    for (size_t i = 0; settings->write_percent && i < settings->engines.count && !error; i++)
        error = audit_table(settings, connection, i, versions_of(settings, ledger, i));
    return error;
}

const struct workload uniform_workload = {
    .name = "uniform",
    .options = " accesses engine mode records writes ",
    .default_records = 100 * 1000,
    .define = workload_define_by_engine,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
    .ledger_size = ledger_size,
    .audit = audit,
};
