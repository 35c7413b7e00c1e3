/* The workloads `tpcc` and `tpcc-hybrid`: their options, and the accounts of what the terminals
 * were told. The hybrid is that of the ERMIA paper, and the placements are those of the Skeena
 * paper. */
#include <stdatomic.h>

#include "base/clock.h"
#include "bench/tpcc/procedures.h"
#include "bench/tpcc/session.h"
#include "bench/tpcc/store.h"
#include "bench/workload.h"
#include "cli/interrupt.h"

#define NOTE "Derived from TPC-C. This is not an audited result, and not comparable to one."

enum {
    OPTION_WAREHOUSES,
    OPTION_SHRINK,
    OPTION_PLACEMENT,
    OPTION_REHEARSE,
    OPTION_ISOLATION,
    OPTION_FOOTPRINT,
};

static const char *const placement_names[] = {"all-hot", "all-bulk", "new-order",
                                              "payment", "archive",  NULL};
/* A bit for each hot table. */
static const unsigned placements[] = {~0U, 0, 1U << CUSTOMER | 1U << ITEM, 1U << CUSTOMER,
                                      ~(1U << HISTORY)};

enum {
    READ_COMMITTED = 2,
    ANSWERS_LIMIT = 1000 * 1000 * 1000, /* so that the hash fits its column */
};

static const char *const levels[] = {"serializable",
                                     "snapshot", [READ_COMMITTED] = "read-committed", NULL};

#define SHARED_OPTIONS                                                              \
    [OPTION_WAREHOUSES] = {"warehouses", "4", .least = 1, .most = MOST_WAREHOUSES}, \
    [OPTION_SHRINK] = {"shrink", "1", .least = 1, .most = MOST_SHRINK},             \
    [OPTION_PLACEMENT] = {"placement", "all-hot", .words = placement_names},        \
    [OPTION_REHEARSE] = {"rehearse", "0", .least = 0, .most = 1000 * 1000}

static const struct own_option standard_options[] = {SHARED_OPTIONS, {0}};
static const struct own_option hybrid_options[] = {
    SHARED_OPTIONS,
    [OPTION_ISOLATION] = {"isolation", "all", .is_list = true, .words = levels},
    [OPTION_FOOTPRINT] = {"footprint", "10", .is_list = true, .least = 1, .most = 100},
    {0},
};

/* Counts of one measurement. */
struct tally {
    _Atomic int64_t new_orders; /* with those rolled back, as the specification counts */
    _Atomic int64_t rollbacks;
    _Atomic int64_t long_tries;
    _Atomic int64_t long_commits;
    _Atomic int64_t long_writers; /* tries that had something to write */
    _Atomic int64_t long_writer_commits;
};

struct ledger {
    _Atomic int64_t orders;
    _Atomic int64_t paid;
    _Atomic int64_t deliveries;
    atomic_bool may_lose_stock;
    struct tally tally;
    uint64_t start;
    uint64_t measurements; /* begun; only the first has a rehearsal */
    uint64_t answers;      /* a hash of that one's replies */
};

static unsigned option(const struct settings *settings, size_t which)
{
    return settings->own[which].items[0];
}

static bool is_hybrid(const struct settings *settings)
{
    return settings->workload == &tpcc_hybrid_workload;
}

static struct scale scale_from(const struct settings *settings)
{
    return scale_of((int)option(settings, OPTION_WAREHOUSES), (int)option(settings, OPTION_SHRINK),
                    is_hybrid(settings));
}

static void define(const struct settings *settings, struct schema *schema)
{
    unsigned hot = placements[option(settings, OPTION_PLACEMENT)];
    schema->count = is_hybrid(settings) ? TPCC_TABLES : SUPPLIER;
    for (size_t i = 0; i < schema->count; i++)
        schema->tables[i] = (struct table){table_shapes[i].name, hot >> i & 1};
}

static bool uses_procedures(const struct settings *settings)
{
    for (size_t i = 0; i < settings->modes.count; i++) {
        if (settings_mode(settings, i) == &call_terminal.driver)
            return true;
    }
    return false;
}

static int load(const struct settings *settings, struct connection *connection)
{
    struct scale scale = scale_from(settings);
    int error = 0;
    if (connection->driver == &batch_terminal.driver && uses_procedures(settings))
        error = procedures_install(connection, session_of(connection)->tables);
    return error ? error : terminal_driver_of(connection)->load(connection, &scale, settings->seed);
}

static int unload(const struct settings *settings, struct database *database)
{
    struct scale scale = scale_from(settings);
    int left = uses_procedures(settings) ? procedures_remove(mount_tables_of(database)) : 0;
    int error = store_remove_folders(database, &scale);
    return left ? left : error;
}

static size_t count_variants(const struct settings *settings)
{
    return is_hybrid(settings)
               ? settings->own[OPTION_FOOTPRINT].count * settings->own[OPTION_ISOLATION].count
               : 1;
}

static const char *level_of(const struct settings *settings, size_t variant)
{
    const struct choices *chosen = &settings->own[OPTION_ISOLATION];
    return levels[chosen->items[variant % chosen->count]];
}

static int footprint_of(const struct settings *settings, size_t variant)
{
    return (int)settings->own[OPTION_FOOTPRINT]
        .items[variant / settings->own[OPTION_ISOLATION].count];
}

static json_t *describe(const struct settings *settings, size_t variant)
{
    const char *placement = placement_names[option(settings, OPTION_PLACEMENT)];
    int warehouses = (int)option(settings, OPTION_WAREHOUSES);
    if (!is_hybrid(settings))
        return json_pack("{s:s, s:i}", "placement", placement, "warehouses", warehouses);
    return json_pack("{s:s, s:i, s:i, s:s}", "placement", placement, "warehouses", warehouses,
                     "footprint", footprint_of(settings, variant), "isolation",
                     level_of(settings, variant));
}

static void account(struct ledger *ledger, const struct request *request, const struct reply *reply)
{
    if (request->kind == DO_NEW_ORDER) {
        ledger->tally.new_orders++;
        ++*(reply->rolled_back ? &ledger->tally.rollbacks : &ledger->orders);
    } else if (request->kind == DO_PAYMENT) {
        ledger->paid += request->amount;
    } else if (request->kind == DO_DELIVERY) {
        ledger->deliveries += reply->figures[0];
    }
}

static void account_restock(struct ledger *ledger, const struct request *request,
                            const struct reply *reply, bool has_committed)
{
    bool is_writer = reply->figures[1] > 0;
    ledger->tally.long_tries++;
    ledger->tally.long_commits += has_committed;
    ledger->tally.long_writers += is_writer;
    ledger->tally.long_writer_commits += is_writer && has_committed;
    if (is_writer && has_committed && request->level == levels[READ_COMMITTED])
        ledger->may_lose_stock = true;
}

static int run_next(const struct turn *turn, uint64_t *random, struct reply *reply)
{
    struct ledger *ledger = turn->ledger;
    struct connection *connection = turn->connection;
    struct scale scale = scale_from(turn->settings);
    struct request request;
    request_draw(&scale, turn->client, random, &request);
    if (request.kind == DO_RESTOCK) {
        request.level = level_of(turn->settings, turn->variant);
        request.suppliers =
            (int)divide_up(scale.suppliers * footprint_of(turn->settings, turn->variant), 100);
    }
    *reply = (struct reply){0};
    int error = terminal_driver_of(connection)->run(connection, &request, reply);
    if (request.kind == DO_RESTOCK && (!error || error == -EBUSY)) {
        account_restock(ledger, &request, reply, !error);
        return error ? TRANSACTION_DROPPED : 0;
    }
    if (error)
        return error;
    if (reply->rolled_back != request.has_unused_item)
        return driver_fail(connection, -EBADMSG, "an order with %s unused item was %s",
                           request.has_unused_item ? "an" : "no",
                           reply->rolled_back ? "refused" : "taken");
    account(ledger, &request, reply);
    return 0;
}

static int transact(const struct turn *turn, uint64_t *random)
{
    struct reply reply;
    return run_next(turn, random, &reply);
}

/* On fresh tables, one client gets the same replies from every system and mode. */
static int rehearse(const struct turn *first)
{
    struct ledger *ledger = first->ledger;
    unsigned count = ledger->measurements++ ? 0 : option(first->settings, OPTION_REHEARSE);
    struct turn turn = *first;
    uint64_t random = ~turn.settings->seed;
    for (turn.client = 0; turn.client < count; turn.client++) {
        struct reply reply;
        int error = interrupt_pending() ? -EINTR : run_next(&turn, &random, &reply);
        if (error)
            return error < 0 ? error : -EBUSY;
        for (size_t i = 0; i < REPLY_FIGURES; i++)
            ledger->answers = random_next(&ledger->answers) + reply.figures[i];
    }
    return 0;
}

static int start(const struct turn *turn)
{
    struct ledger *ledger = turn->ledger;
    memset(&ledger->tally, 0, sizeof ledger->tally);
    ledger->start = clock_steady();
    return 0;
}

static json_t *percent(int64_t part, int64_t whole)
{
    return whole ? json_real(100.0 * (double)part / (double)whole) : json_null();
}

/* A later row may be another mode's, which has not given these answers. */
static json_t *answers_of(const struct ledger *ledger)
{
    return ledger->measurements == 1 ? json_integer((json_int_t)(ledger->answers % ANSWERS_LIMIT))
                                     : json_null();
}

static int conclude(const struct turn *turn, json_t *figures)
{
    const struct ledger *ledger = turn->ledger;
    const struct tally *tally = &ledger->tally;
    uint64_t microseconds = (clock_steady() - ledger->start) / MICROSECOND + 1;
    json_int_t rate = (json_int_t)(tally->new_orders * (60 * SECOND / MICROSECOND) / microseconds);
    int failed = json_object_set_new(figures, "orders_per_minute", json_integer(rate));
    failed |= json_object_set_new(figures, "rollbacks", json_integer(tally->rollbacks));
    if (is_hybrid(turn->settings)) {
        int64_t tries = tally->long_tries, commits = tally->long_commits;
        failed |= json_object_set_new(figures, "long_tries", json_integer(tries));
        failed |= json_object_set_new(figures, "long_percent", percent(commits, tries));
        failed |= json_object_set_new(figures, "writing_percent",
                                      percent(tally->long_writer_commits, tally->long_writers));
    }
    if (option(turn->settings, OPTION_REHEARSE))
        failed |= json_object_set_new(figures, "answers", answers_of(ledger));
    return failed ? -ENOMEM : 0;
}

static size_t ledger_size(UNUSED const struct settings *settings)
{
    return sizeof(struct ledger);
}

static int audit(const struct settings *settings, struct connection *connection, void *context)
{
    const struct ledger *ledger = context;
    struct scale scale = scale_from(settings);
    struct acknowledged acknowledged = {
        .orders = ledger->orders,
        .paid = ledger->paid,
        .deliveries = ledger->deliveries,
        .may_lose_stock = ledger->may_lose_stock,
    };
    struct census *census = census_create(&scale, &acknowledged);
    if (!census)
        return -ENOMEM;
    struct buffer complaint = {0};
    int error = terminal_driver_of(connection)->survey(connection, census);
    if (!error && census_judge(census, &complaint))
        error = driver_fail(connection, -EBADMSG, "%s", buffer_text(&complaint));
    buffer_free(&complaint);
    census_free(census);
    return error;
}

static const struct driver *const modes[] = {&call_terminal.driver, &batch_terminal.driver,
                                             &files_terminal.driver, NULL};
static const struct system *const peers[] = {&tpcc_sqlite_system, &tpcc_postgres_system, NULL};

#define SHARED_CALLS                                                                             \
    .modes = modes, .define = define, .load = load, .count_variants = count_variants,            \
    .describe = describe, .transact = transact, .ledger_size = ledger_size, .audit = audit,      \
    .prepare = rehearse, .start = start, .conclude = conclude, .loader = &batch_terminal.driver, \
    .unload = unload, .note = NOTE

const struct workload tpcc_workload = {
    .name = "tpcc",
    .options = " mode ",
    .own_options = standard_options,
    .peers = peers,
    SHARED_CALLS,
};

const struct workload tpcc_hybrid_workload = {
    .name = "tpcc-hybrid",
    .options = " mode ",
    .own_options = hybrid_options,
    .peers = (const struct system *const[]){NULL},
    SHARED_CALLS,
};
