/* The peer PostgreSQL: a transaction is one prepared call of a function, and one round trip. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench/postgres_server.h"
#include "bench/tpcc/population.h"
#include "bench/tpcc/postgres_functions.h"
#include "bench/tpcc/sql.h"
#include "bench/tpcc/terminal.h"
#include "cli/message.h"

/* The plans are made once, and are those for tables that grow. */
#define SESSION_SETTINGS                                                               \
    "SET default_transaction_isolation = 'read committed';"                            \
    "SET plan_cache_mode = force_generic_plan;"                                        \
    "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;" \
    "SET enable_sort = off; SET jit = off"

enum {
    MOST_PARAMETERS = 8,
    PARAMETER_SIZE = 128,
    COPY_PIECE = 64 * 1024,
};

/* How full loading leaves a page, in percent. The rest lets a row's new version stay on it. */
static const int fill_factors[SUPPLIER] = {
    [WAREHOUSE] = 10, [DISTRICT] = 10,   [CUSTOMER] = 85, [HISTORY] = 100, [NEW_ORDER] = 100,
    [ORDERS] = 90,    [ORDER_LINE] = 85, [ITEM] = 100,    [STOCK] = 90,
};

struct postgres_database {
    struct database database;
    struct postgres_server server;
};

struct postgres_connection {
    struct connection connection;
    const struct postgres_server *server;
    const struct libpq *pq;
    PGconn *session;
    bool is_prepared[DO_RESTOCK];
    char parameters[MOST_PARAMETERS][PARAMETER_SIZE];
    int parameter_count;
    int copied_table; /* -1 while no COPY is under way */
    struct buffer text;
};

static struct postgres_connection *postgres_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct postgres_connection, connection);
}

static int judge(struct postgres_connection *postgres, const PGresult *result)
{
    return postgres_server_judge(postgres->server, postgres->session, result,
                                 &postgres->connection);
}

static int judge_and_clear(struct postgres_connection *postgres, PGresult *result)
{
    int error = judge(postgres, result);
    postgres->pq->PQclear(result);
    return error;
}

static int execute(struct postgres_connection *postgres, const char *sql)
{
    return judge_and_clear(postgres, postgres->pq->PQexec(postgres->session, sql));
}

/* Runs and empties the connection's `text`. */
static int execute_text(struct postgres_connection *postgres)
{
    const char *sql = buffer_text(&postgres->text);
    int error = buffer_status(&postgres->text) ? -ENOMEM : execute(postgres, sql);
    buffer_reset(&postgres->text);
    return error;
}

static void add_numbers(struct postgres_connection *postgres, const int64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        snprintf(postgres->parameters[postgres->parameter_count++], PARAMETER_SIZE, "%" PRId64,
                 numbers[i]);
}

#define ADD_NUMBERS(postgres, ...) \
    add_numbers(postgres, (int64_t[]){__VA_ARGS__}, COUNT_OF(((int64_t[]){__VA_ARGS__})))

static void add_name(struct postgres_connection *postgres, const struct request *request)
{
    memcpy(postgres->parameters[postgres->parameter_count++], request->last_name, LAST_NAME_SIZE);
}

/* Three arrays: of the items, their warehouses and their quantities. */
static void add_wishes(struct postgres_connection *postgres, const struct request *request)
{
    for (int column = 0; column < 3; column++) {
        char *array = postgres->parameters[postgres->parameter_count++];
        int length = 0;
        for (int i = 0; i < request->wish_count; i++) {
            const struct wish *wish = &request->wishes[i];
            const int values[] = {wish->item, wish->warehouse, wish->quantity};
            length += snprintf(array + length, PARAMETER_SIZE - length, "%c%d", i ? ',' : '{',
                               values[column]);
        }
        snprintf(array + length, PARAMETER_SIZE - length, "}");
    }
}

static void set_parameters(struct postgres_connection *postgres, const struct request *request)
{
    int w = request->warehouse, d = request->district, c = request->customer;
    postgres->parameter_count = 0;
    switch (request->kind) {
    case DO_NEW_ORDER:
        ADD_NUMBERS(postgres, w, d, c, request->date);
        add_wishes(postgres, request);
        break;
    case DO_PAYMENT:
        ADD_NUMBERS(postgres, w, d, request->customer_warehouse, request->customer_district, c);
        add_name(postgres, request);
        ADD_NUMBERS(postgres, request->amount, request->date);
        break;
    case DO_ORDER_STATUS:
        ADD_NUMBERS(postgres, w, d, c);
        add_name(postgres, request);
        break;
    case DO_DELIVERY:
        ADD_NUMBERS(postgres, w, request->carrier, request->date);
        break;
    default:
        ADD_NUMBERS(postgres, w, d, request->threshold);
    }
}

/* Reads the first columns of a row, up to `most`. */
static void take_numbers(const struct libpq *pq, const PGresult *result, int row, int64_t *numbers,
                         int most)
{
    for (int i = 0; i < most && i < pq->PQnfields(result); i++)
        numbers[i] = strtoll(pq->PQgetvalue(result, row, i), NULL, 10);
}

static int run(struct connection *connection, const struct request *request, struct reply *reply)
{
    struct postgres_connection *postgres = postgres_of(connection);
    const struct libpq *pq = postgres->pq;
    INVARIANT(request->kind < DO_RESTOCK);
    const char *name = request_names[request->kind];
    if (!postgres->is_prepared[request->kind]) {
        const char *call = postgres_functions[request->kind].call;
        int error =
            judge_and_clear(postgres, pq->PQprepare(postgres->session, name, call, 0, NULL));
        if (error)
            return error;
        postgres->is_prepared[request->kind] = true;
    }
    set_parameters(postgres, request);
    const char *values[MOST_PARAMETERS];
    for (int i = 0; i < MOST_PARAMETERS; i++)
        values[i] = postgres->parameters[i];
    PGresult *result = pq->PQexecPrepared(postgres->session, name, postgres->parameter_count,
                                          values, NULL, NULL, 0);
    int error = judge(postgres, result);
    if (!error)
        take_numbers(pq, result, 0, reply->figures, REPLY_FIGURES);
    pq->PQclear(result);
    reply->rolled_back = error == -ECANCELED;
    if (reply->rolled_back)
        connection->problem[0] = '\0';
    return reply->rolled_back ? 0 : error;
}

static int send_rows(struct postgres_connection *postgres)
{
    struct buffer *rows = &postgres->text;
    int error = buffer_status(rows);
    if (!error &&
        postgres->pq->PQputCopyData(postgres->session, (char *)rows->data, (int)rows->size) < 0)
        error = judge(postgres, NULL);
    buffer_reset(rows);
    return error;
}

static int end_copy(struct postgres_connection *postgres)
{
    const struct libpq *pq = postgres->pq;
    int error = send_rows(postgres);
    if (!error && pq->PQputCopyEnd(postgres->session, NULL) < 0)
        error = judge(postgres, NULL);
    for (PGresult *result; !error && (result = pq->PQgetResult(postgres->session));)
        error = judge_and_clear(postgres, result);
    return error;
}

static int start_copy(struct postgres_connection *postgres, enum tpcc_table table)
{
    int error = postgres->copied_table < 0 ? 0 : end_copy(postgres);
    postgres->copied_table = table;
    buffer_printf(&postgres->text,
                  "CREATE TABLE %s (%s) WITH (fillfactor = %d); COPY %s FROM STDIN WITH (FREEZE)",
                  table_shapes[table].name, sql_tables[table].columns, fill_factors[table],
                  table_shapes[table].name);
    return error ? error : execute_text(postgres);
}

static int copy_row(void *context, enum tpcc_table table, const struct row *row)
{
    struct postgres_connection *postgres = context;
    int error = postgres->copied_table == (int)table ? 0 : start_copy(postgres, table);
    if (error)
        return error;
    struct buffer *rows = &postgres->text;
    for (size_t i = 0; i < table_shapes[table].numbers; i++)
        buffer_printf(rows, "%s%" PRId64, i ? "\t" : "", row->numbers[i]);
    for (size_t i = 0; i < table_shapes[table].texts; i++) {
        buffer_append_byte(rows, '\t');
        buffer_append_slice(rows, row->texts[i]);
    }
    buffer_append_byte(rows, '\n');
    return rows->size < COPY_PIECE ? 0 : send_rows(postgres);
}

/* As its manual advises: COPY, then the indexes, then the statistics. */
static int load(struct connection *connection, const struct scale *scale, uint64_t seed)
{
    struct postgres_connection *postgres = postgres_of(connection);
    postgres->copied_table = -1;
    int error = population_generate(scale, seed, copy_row, postgres);
    if (!error)
        error = end_copy(postgres);
    if (error)
        return error;
    for (enum tpcc_table table = 0; table < SUPPLIER; table++) {
        if (sql_tables[table].key)
            buffer_printf(&postgres->text, "ALTER TABLE %s ADD PRIMARY KEY (%s);",
                          table_shapes[table].name, sql_tables[table].key);
    }
    buffer_append_text(&postgres->text, sql_indexes);
    for (enum request_kind kind = 0; kind < DO_RESTOCK; kind++)
        buffer_printf(&postgres->text, "%s;", postgres_functions[kind].definition);
    error = execute_text(postgres);
    return error ? error : postgres_server_settle(postgres->server);
}

static int survey_facts(struct postgres_connection *postgres, struct census *census, enum fact fact)
{
    const struct libpq *pq = postgres->pq;
    buffer_printf(&postgres->text, "BEGIN; DECLARE facts CURSOR FOR %s", sql_surveys[fact]);
    int error = execute_text(postgres);
    for (int count = 1; count > 0 && !error;) {
        PGresult *result = pq->PQexec(postgres->session, "FETCH 50000 FROM facts");
        error = judge(postgres, result);
        count = error ? 0 : pq->PQntuples(result);
        for (int i = 0; i < count && !error; i++) {
            int64_t numbers[MOST_NUMBERS];
            take_numbers(pq, result, i, numbers, MOST_NUMBERS);
            error = census_note(census, fact, numbers);
            if (error)
                driver_fail(&postgres->connection, error, "PostgreSQL: a row of %s",
                            sql_surveys[fact]);
        }
        pq->PQclear(result);
    }
    return error ? error : execute(postgres, "COMMIT");
}

static int survey(struct connection *connection, struct census *census)
{
    int error = execute(postgres_of(connection), "RESET enable_seqscan");
    for (enum fact fact = 0; fact < FACTS && !error; fact++)
        error = survey_facts(postgres_of(connection), census, fact);
    return error;
}

static void postgres_disconnect(struct connection *connection)
{
    struct postgres_connection *postgres = postgres_of(connection);
    postgres->pq->PQfinish(postgres->session);
    buffer_free(&postgres->text);
    free(postgres);
}

static int postgres_connect(struct database *database, struct connection **connection)
{
    struct postgres_connection *postgres = calloc(1, sizeof *postgres);
    if (!postgres)
        return -ENOMEM;
    postgres->connection.driver = database->system->driver;
    postgres->server = &CONTAINER_OF(database, struct postgres_database, database)->server;
    postgres->pq = &postgres->server->pq;
    int error = postgres_server_connect(postgres->server, &postgres->session);
    if (error) {
        free(postgres);
        return error;
    }
    error = execute(postgres, SESSION_SETTINGS);
    if (error)
        postgres_disconnect(&postgres->connection);
    else
        *connection = &postgres->connection;
    return error;
}

static int destroy(struct database *database)
{
    struct postgres_database *postgres = CONTAINER_OF(database, struct postgres_database, database);
    int error = postgres_server_stop(&postgres->server);
    free(postgres);
    return error;
}

static int create(const struct site *site, UNUSED const struct schema *schema,
                  struct database **database)
{
    struct postgres_database *postgres = calloc(1, sizeof *postgres);
    if (!postgres)
        return MESSAGE_FAIL(-ENOMEM, "cannot start PostgreSQL");
    postgres->database.system = &tpcc_postgres_system;
    int error = postgres_server_start(&postgres->server, site);
    if (error)
        free(postgres);
    else
        *database = &postgres->database;
    return error;
}

static const struct terminal_driver terminal = {
    .driver = {.mode = "call", .connect = postgres_connect, .disconnect = postgres_disconnect},
    .run = run,
    .load = load,
    .survey = survey,
};

const struct system tpcc_postgres_system = {
    .name = "postgres",
    .driver = &terminal.driver,
    .create = create,
    .destroy = destroy,
};
