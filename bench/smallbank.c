/* SmallBank: six short transactions on customers' savings and checking balances. The savings are
 * in the bulk engine and the rest in the hot one, so most transactions cross.
 *
 * The client reads the balances, computes, and writes the new ones, so only isolation keeps money
 * from being made or lost. The ledger is the sum that acknowledged transactions paid in. */
#include <inttypes.h>
#include <stdio.h>

#include "base/random.h"
#include "bench/workload.h"
#include "cli/interrupt.h"

enum {
    SAVINGS,
    CHECKING,
    CUSTOMERS,
    TABLE_COUNT
};

enum {
    FIRST_BALANCE = 1000 * 1000,
    LARGEST_AMOUNT = 5000,
    OVERDRAFT_FEE = 100,
    BUSY_CUSTOMERS = 100,
    BUSY_PERCENT = 25,
    CUSTOMERS_AT_ONCE = 200,
    TEXT_SIZE = 32,
};

/* Amounts are in cents. Arrays are indexed by table. */
struct customer {
    uint64_t id;
    int64_t before[CUSTOMERS];
    int64_t balances[CUSTOMERS];
    char texts[TABLE_COUNT][TEXT_SIZE];
    struct fetch fetches[TABLE_COUNT];
};

/* Each changes the balances, and returns what came into the bank. One that would overdraw changes
 * nothing. */
typedef int64_t rule(int64_t *first, int64_t *second, int64_t amount);

static int64_t amalgamate(int64_t *first, int64_t *second, UNUSED int64_t amount)
{
    second[CHECKING] += first[SAVINGS] + first[CHECKING];
    first[SAVINGS] = first[CHECKING] = 0;
    return 0;
}

static int64_t deposit_checking(int64_t *first, UNUSED int64_t *second, int64_t amount)
{
    first[CHECKING] += amount;
    return amount;
}

static int64_t send_payment(int64_t *first, int64_t *second, int64_t amount)
{
    if (first[CHECKING] >= amount) {
        first[CHECKING] -= amount;
        second[CHECKING] += amount;
    }
    return 0;
}

/* Odd amounts are withdrawals. */
static int64_t transact_savings(int64_t *first, UNUSED int64_t *second, int64_t amount)
{
    int64_t change = amount % 2 ? -amount : amount;
    if (first[SAVINGS] + change < 0)
        return 0;
    first[SAVINGS] += change;
    return change;
}

/* This one may overdraw, for a fee. */
static int64_t write_check(int64_t *first, UNUSED int64_t *second, int64_t amount)
{
    if (first[SAVINGS] + first[CHECKING] < amount)
        amount += OVERDRAFT_FEE;
    first[CHECKING] -= amount;
    return -amount;
}

enum {
    READS_SAVINGS = 1 << SAVINGS | 1 << CUSTOMERS,
    READS_CHECKING = 1 << CHECKING | 1 << CUSTOMERS,
    READS_BOTH = READS_SAVINGS | READS_CHECKING,
};

static const struct kind {
    unsigned percent;
    unsigned reads[2]; /* a bit for each table, for the first customer and the second */
    rule *apply;       /* NULL for Balance, which only reads */
} kinds[] = {
    {15, {READS_BOTH, READS_CHECKING}, amalgamate},
    {15, {READS_BOTH}, NULL},
    {15, {READS_CHECKING}, deposit_checking},
    {25, {READS_CHECKING, READS_CHECKING}, send_payment},
    {15, {READS_SAVINGS}, transact_savings},
    {15, {READS_BOTH}, write_check},
};

static void define(UNUSED const struct settings *settings, struct schema *schema)
{
    *schema = (struct schema){
        .tables = {[SAVINGS] = {"savings", false},
                   [CHECKING] = {"checking", true},
                   [CUSTOMERS] = {"customers", true}},
        .count = TABLE_COUNT,
    };
}

static struct slice name_of(uint64_t id, char text[TEXT_SIZE])
{
    return slice_of(text, snprintf(text, TEXT_SIZE, "customer %" PRIu64 "\n", id));
}

static int put_balance(struct connection *connection, size_t table, uint64_t id, int64_t balance)
{
    char text[TEXT_SIZE];
    int length = snprintf(text, sizeof text, "%" PRId64 "\n", balance);
    return connection->driver->put(connection, table, id, slice_of(text, length));
}

static int open_accounts(struct connection *connection, uint64_t first, uint64_t end)
{
    int error = connection->driver->begin(connection, false);
    if (error)
        return error;
    for (uint64_t id = first; id < end && !error; id++) {
        char text[TEXT_SIZE];
        error = connection->driver->put(connection, CUSTOMERS, id, name_of(id, text));
        for (size_t table = 0; table < CUSTOMERS && !error; table++)
            error = put_balance(connection, table, id, FIRST_BALANCE);
    }
    return driver_finish(connection, error);
}

static int load(const struct settings *settings, struct connection *connection)
{
    int error = 0;
    for (uint64_t first = 0; first < settings->records && !error; first += CUSTOMERS_AT_ONCE) {
        uint64_t end = min_u64(first + CUSTOMERS_AT_ONCE, settings->records);
        error = interrupt_pending() ? -EINTR : open_accounts(connection, first, end);
    }
    return error;
}

static int request(struct connection *connection, struct customer *customer, unsigned reads)
{
    int error = 0;
    for (size_t table = 0; table < TABLE_COUNT && !error; table++) {
        struct fetch *fetch = &customer->fetches[table];
        *fetch = (struct fetch){.data = customer->texts[table], .capacity = TEXT_SIZE};
        if (reads & 1U << table)
            error = connection->driver->get(connection, table, customer->id, fetch);
    }
    return error;
}

static bool parse_balance(const struct fetch *fetch, int64_t *balance)
{
    const char *text = fetch->data;
    if (!fetch->found || fetch->size < 2 || text[fetch->size - 1] != '\n')
        return false;
    size_t sign = text[0] == '-';
    uint64_t size;
    if (driver_parse_number(slice_of(text + sign, fetch->size - sign - 1), &size) ||
        size > UINT64_C(1) << 60)
        return false;
    *balance = sign ? -(int64_t)size : (int64_t)size;
    return true;
}

/* Takes in what request() asked for. */
static int receive(struct connection *connection, struct customer *customer, unsigned reads)
{
    char text[TEXT_SIZE];
    const struct fetch *name = &customer->fetches[CUSTOMERS];
    bool is_right =
        !reads || slice_equal(slice_of(name->data, name->size), name_of(customer->id, text));
    for (size_t table = 0; table < CUSTOMERS && is_right; table++) {
        if (reads & 1U << table)
            is_right = parse_balance(&customer->fetches[table], &customer->balances[table]);
        customer->before[table] = customer->balances[table];
    }
    if (is_right && customer->balances[SAVINGS] >= 0)
        return 0;
    return driver_fail(connection, -EBADMSG, "customer %" PRIu64 " is wrong", customer->id);
}

static int write_changes(struct connection *connection, const struct customer *customer)
{
    int error = 0;
    for (size_t table = 0; table < CUSTOMERS && !error; table++) {
        if (customer->balances[table] != customer->before[table])
            error = put_balance(connection, table, customer->id, customer->balances[table]);
    }
    return error;
}

static uint64_t choose_customer(const struct settings *settings, uint64_t *random)
{
    bool is_busy = random_below(random, 100) < BUSY_PERCENT;
    return random_below(random,
                        is_busy ? min_u64(BUSY_CUSTOMERS, settings->records) : settings->records);
}

static const struct kind *choose_kind(uint64_t *random)
{
    const struct kind *kind = kinds;
    for (uint64_t draw = random_below(random, 100); draw >= kind->percent; kind++)
        draw -= kind->percent;
    return kind;
}

static int read_and_write(struct connection *connection, const struct kind *kind,
                          struct customer pair[2], int64_t amount, int64_t *paid_in)
{
    int error = connection->driver->flush(connection);
    for (size_t i = 0; i < 2 && !error; i++)
        error = receive(connection, &pair[i], kind->reads[i]);
    if (!error)
        *paid_in = kind->apply(pair[0].balances, pair[1].balances, amount);
    for (size_t i = 0; i < 2 && !error; i++)
        error = write_changes(connection, &pair[i]);
    return error;
}

static int transact(const struct turn *turn, uint64_t *random)
{
    struct connection *connection = turn->connection;
    const struct kind *kind = choose_kind(random);
    int64_t amount = 1 + (int64_t)random_below(random, LARGEST_AMOUNT);
    struct customer pair[2] = {{.id = choose_customer(turn->settings, random)}};
    do {
        pair[1].id = choose_customer(turn->settings, random);
    } while (pair[1].id == pair[0].id);

    int error = connection->driver->begin(connection, !kind->apply);
    if (error)
        return error;
    for (size_t i = 0; i < 2 && !error; i++)
        error = request(connection, &pair[i], kind->reads[i]);
    int64_t paid_in = 0;
    if (!error && kind->apply)
        error = read_and_write(connection, kind, pair, amount, &paid_in);
    error = driver_finish(connection, error);
    if (error)
        return error;
    *(_Atomic int64_t *)turn->ledger += paid_in;
    return kind->apply ? 0 : receive(connection, &pair[0], kind->reads[0]);
}

/* The total is unsigned so that wrong balances wrap around. */
static int add_up(struct connection *connection, uint64_t first, size_t count, uint64_t *total)
{
    struct customer customers[CUSTOMERS_AT_ONCE];
    int error = connection->driver->begin(connection, true);
    if (error)
        return error;
    for (size_t i = 0; i < count && !error; i++) {
        customers[i] = (struct customer){.id = first + i};
        error = request(connection, &customers[i], READS_BOTH);
    }
    error = driver_finish(connection, error);
    for (size_t i = 0; i < count && !error; i++) {
        error = receive(connection, &customers[i], READS_BOTH);
        *total += (uint64_t)(customers[i].balances[SAVINGS] + customers[i].balances[CHECKING]);
    }
    return error;
}

static int audit(const struct settings *settings, struct connection *connection, void *ledger)
{
    uint64_t total = 0;
    int error = 0;
    for (uint64_t first = 0; first < settings->records && !error; first += CUSTOMERS_AT_ONCE) {
        size_t count = min_u64(CUSTOMERS_AT_ONCE, settings->records - first);
        error = interrupt_pending() ? -EINTR : add_up(connection, first, count, &total);
    }
    int64_t expected = (int64_t)settings->records * 2 * FIRST_BALANCE + *(_Atomic int64_t *)ledger;
    if (!error && (int64_t)total != expected)
        return driver_fail(connection, -EBADMSG, "the total is %" PRId64 ", not %" PRId64,
                           (int64_t)total, expected);
    return error;
}

static size_t ledger_size(UNUSED const struct settings *settings)
{
    return sizeof(_Atomic int64_t);
}

static size_t count_variants(UNUSED const struct settings *settings)
{
    return 1;
}

static json_t *describe(UNUSED const struct settings *settings, UNUSED size_t variant)
{
    return json_object();
}

const struct workload smallbank_workload = {
    .name = "smallbank",
    .options = " mode records ",
    .default_records = 100 * 1000,
    .define = define,
    .load = load,
    .count_variants = count_variants,
    .describe = describe,
    .transact = transact,
    .ledger_size = ledger_size,
    .audit = audit,
};
