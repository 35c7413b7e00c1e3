/* A contended counter: every transaction adds 1 to the same record. The ledger counts, for each
 * table, the additions that were acknowledged. */
#include <inttypes.h>

#include "bench/workload.h"

/* Adds `amount`, and checks that the sum is from `least` to `most`. */
static int add(struct connection *connection, size_t table, unsigned amount, uint64_t least,
               uint64_t most)
{
    int error = connection->driver->begin(connection, false);
    if (error)
        return error;
    uint64_t sum = 0;
    error = driver_finish(connection, connection->driver->add(connection, table, 0, amount, &sum));
    if (!error && (sum < least || sum > most))
        return driver_fail(connection, -EBADMSG, "the counter is %" PRIu64 ", not %" PRIu64, sum,
                           least);
    return error;
}

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++)
        error = add(connection, table, 0, 0, 0);
    return error;
}

static size_t ledger_size(const struct settings *settings)
{
    return settings->engines.count * sizeof(_Atomic uint64_t);
}

static int transact(const struct turn *turn, UNUSED uint64_t *random)
{
    _Atomic uint64_t *count = (_Atomic uint64_t *)turn->ledger + turn->variant;
    int error = add(turn->connection, turn->variant, 1, *count + 1, UINT64_MAX);
    *count += !error;
    return error;
}

static int audit(const struct settings *settings, struct connection *connection, void *ledger)
{
    _Atomic uint64_t *counts = ledger;
    int error = 0;
    for (size_t table = 0; table < settings->engines.count && !error; table++)
        error = add(connection, table, 0, counts[table], counts[table]);
    return error;
}

const struct workload counter_workload = {
    .name = "counter",
    .options = " engine ",
    .default_records = 1,
    .define = workload_define_by_engine,
    .load = load,
    .count_variants = workload_count_engines,
    .describe = workload_describe_engine,
    .transact = transact,
    .ledger_size = ledger_size,
    .audit = audit,
};
