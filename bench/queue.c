/* The queue of the LeanStore paper: a transaction looks for the head, deletes it, and adds a record
 * at the tail. The search starts where the queue first began, so it crosses every tombstone that
 * the engine has left in the way.
 *
 * Each client has a queue of its own, as a range of keys. The ledger counts each queue's steps. */
#include <inttypes.h>

#include "bench/record.h"
#include "bench/workload.h"

#define KEYS_PER_QUEUE UINT64_C(1000000000)

static unsigned count_queues(const struct settings *settings)
{
    uint64_t most = 0;
    for (size_t i = 0; i < settings->clients.count; i++)
        most = max_u64(most, settings->clients.items[i]);
    return (unsigned)most;
}

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count; table++) {
        for (unsigned queue = 0; queue < count_queues(settings) && !error; queue++) {
            uint64_t start = queue * KEYS_PER_QUEUE;
            error =
                record_load(connection, table, start, start + settings->records, settings->seed);
        }
    }
    return error;
}

static size_t ledger_size(const struct settings *settings)
{
    return settings->engines.count * MOST_CLIENTS * sizeof(uint64_t);
}

static uint64_t *steps_of(void *ledger, size_t table, unsigned queue)
{
    return (uint64_t *)ledger + table * MOST_CLIENTS + queue;
}

/* Takes a step, or only looks at the head. */
static int visit(const struct settings *settings, struct connection *connection, size_t table,
                 unsigned queue, uint64_t steps, bool advances)
{
    if (advances && steps + settings->records >= KEYS_PER_QUEUE)
        return driver_fail(connection, -EOVERFLOW, "queue %u has used up its keys", queue);
    const struct driver *driver = connection->driver;
    uint64_t start = queue * KEYS_PER_QUEUE;
    uint64_t head = start + steps;
    uint64_t tail = head + settings->records;
    uint64_t found = 0;
    char taken[RECORD_SIZE];
    char added[RECORD_SIZE];
    struct fetch fetch = {.data = taken, .capacity = sizeof taken};
    int error = driver->begin(connection, !advances);
    if (error)
        return error;
    error = driver->first(connection, table, start, &found);
    if (!error)
        error = driver->get(connection, table, head, &fetch);
    if (!error && advances)
        error = driver->del(connection, table, head);
    if (!error && advances)
        error = driver->put(connection, table, tail, record_make(added, tail, 0, settings->seed));
    error = driver_finish(connection, error);
    if (error)
        return error;
    if (found != head)
        return driver_fail(connection, -EBADMSG, "the head is record %" PRIu64 ", not %" PRIu64,
                           found, head);
    uint32_t version;
    return record_check(connection, &fetch, head, settings->seed, &version);
}

static int transact(const struct turn *turn, UNUSED uint64_t *random)
{
    uint64_t *steps = steps_of(turn->ledger, turn->variant, turn->client);
    int error = visit(turn->settings, turn->connection, turn->variant, turn->client, *steps, true);
    *steps += !error;
    return error;
}

static int audit(const struct settings *settings, struct connection *connection, void *ledger)
{
    int error = 0;
    for (size_t table = 0; table < settings->engines.count; table++) {
        for (unsigned queue = 0; queue < count_queues(settings) && !error; queue++)
            error =
                visit(settings, connection, table, queue, *steps_of(ledger, table, queue), false);
    }
    return error;
}

const struct workload queue_workload = {
    .name = "queue",
    .options = " engine records ",
    .default_records = 100,
    .define = workload_define_by_engine,
    .load = load,
    .count_variants = workload_count_engines,
    .describe = workload_describe_engine,
    .transact = transact,
    .ledger_size = ledger_size,
    .audit = audit,
};
