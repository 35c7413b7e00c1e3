/* The peer PostgreSQL. The calls of a transaction are put off, and then take one round trip: a
 * pipeline of BEGIN, a stored function that runs them all, and COMMIT. A lone call is one prepared
 * statement, which is atomic at READ COMMITTED too, and there waits instead of conflicting. */
#include <endian.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench/postgres_server.h"
#include "bench/postgres_sql.h"
#include "cli/message.h"

#define SESSION_SETTINGS                                    \
    "SET default_transaction_isolation = 'read committed';" \
    "SET plan_cache_mode = force_generic_plan;"             \
    "SET enable_seqscan = off;"                             \
    "SET enable_bitmapscan = off;"                          \
    "SET client_min_messages = error;"

enum {
    MOST_STEPS = 1024,
    NAME_SIZE = 24,
    BINARY = 1,
    BYTEA_TYPE = 17,
    BIGINT_TYPE = 20,
};

enum parameter {
    KEYS,
    NUMBERS,
    DATA,
    CODES,
    PARAMETER_COUNT
};

/* The header of an array of one dimension, on the wire. Each element follows its 32-bit size. */
struct array_header {
    uint32_t dimensions, has_nulls, type, count, first_index;
};

struct postgres_database {
    struct database database;
    struct schema schema;
    struct postgres_server server;
};

/* A call that is put off, and where its result goes. */
struct step {
    enum postgres_action action;
    size_t table;
    struct fetch *fetch;
    struct listing *listing;
    uint64_t *number; /* a sum, or the first key */
};

struct postgres_connection {
    struct connection connection;
    const struct postgres_server *server;
    PGconn *session;
    bool read_only;
    bool is_open; /* the server has seen BEGIN, but no end */
    struct buffer arrays[PARAMETER_COUNT];
    size_t step_count;
    struct step steps[MOST_STEPS];
};

static struct postgres_connection *postgres_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct postgres_connection, connection);
}

/* ---- Sessions */

static int judge(struct postgres_connection *postgres, const PGresult *result)
{
    return postgres_server_judge(postgres->server, postgres->session, result,
                                 &postgres->connection);
}

static int judge_and_clear(struct postgres_connection *postgres, PGresult *result)
{
    int error = judge(postgres, result);
    postgres->server->pq.PQclear(result);
    return error;
}

static const char *name_step(size_t code, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "%zu", code);
    return name;
}

static int prepare_all(struct postgres_connection *postgres, const struct schema *schema)
{
    static const char *const controls[][2] = {
        {"begin", "BEGIN ISOLATION LEVEL SERIALIZABLE"},
        {"begin reading", "BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY"},
        {"commit", "COMMIT"},
        {"rollback", "ROLLBACK"},
        {"steps", POSTGRES_RUN_STEPS},
    };
    static const Oid types[] = {[KEYS] = BIGINT_TYPE, [NUMBERS] = BIGINT_TYPE, [DATA] = BYTEA_TYPE};
    const struct libpq *pq = &postgres->server->pq;
    PGconn *session = postgres->session;
    int error = judge_and_clear(postgres, pq->PQexec(session, SESSION_SETTINGS));
    for (size_t i = 0; i < COUNT_OF(controls) && !error; i++)
        error = judge_and_clear(postgres,
                                pq->PQprepare(session, controls[i][0], controls[i][1], 0, NULL));
    struct buffer sql = {0};
    for (size_t code = 0; code < schema->count * POSTGRES_ACTIONS && !error; code++) {
        char name[NAME_SIZE];
        buffer_reset(&sql);
        postgres_sql_step(schema, code, &sql);
        PGresult *result = pq->PQprepare(session, name_step(code, name), buffer_text(&sql),
                                         COUNT_OF(types), types);
        error = judge_and_clear(postgres, result);
        error = error ? error : buffer_status(&sql);
    }
    buffer_free(&sql);
    return error || pq->PQenterPipelineMode(session) ? error : judge(postgres, NULL);
}

static void postgres_disconnect(struct connection *connection)
{
    struct postgres_connection *postgres = postgres_of(connection);
    postgres->server->pq.PQfinish(postgres->session);
    for (size_t i = 0; i < PARAMETER_COUNT; i++)
        buffer_free(&postgres->arrays[i]);
    free(postgres);
}

static int postgres_connect(struct database *database, struct connection **connection)
{
    struct postgres_database *owner = CONTAINER_OF(database, struct postgres_database, database);
    struct postgres_connection *postgres = calloc(1, sizeof *postgres);
    if (!postgres)
        return -ENOMEM;
    postgres->connection.driver = database->system->driver;
    postgres->server = &owner->server;
    int error = postgres_server_connect(postgres->server, &postgres->session);
    if (!error)
        error = prepare_all(postgres, &owner->schema);
    if (error && postgres->connection.problem[0])
        message_print("%s", postgres->connection.problem);
    if (error)
        postgres_disconnect(&postgres->connection);
    else
        *connection = &postgres->connection;
    return error;
}

/* ---- Steps */

static void forget_steps(struct postgres_connection *postgres)
{
    postgres->step_count = 0;
    for (size_t i = 0; i < PARAMETER_COUNT; i++) {
        buffer_reset(&postgres->arrays[i]);
        buffer_extend(&postgres->arrays[i], sizeof(struct array_header));
    }
}

static void append_element(struct buffer *array, struct slice element)
{
    uint32_t size = htobe32((uint32_t)element.size);
    buffer_append(array, &size, sizeof size);
    buffer_append_slice(array, element);
}

static void append_bigint(struct buffer *array, uint64_t number)
{
    number = htobe64(number);
    append_element(array, slice_of(&number, sizeof number));
}

static int put_off(struct connection *connection, struct step step, uint64_t key, uint64_t number,
                   struct slice data)
{
    struct postgres_connection *postgres = postgres_of(connection);
    INVARIANT(postgres->step_count < MOST_STEPS);
    postgres->steps[postgres->step_count++] = step;
    append_bigint(&postgres->arrays[KEYS], key);
    append_bigint(&postgres->arrays[NUMBERS], number);
    append_element(&postgres->arrays[DATA], data);
    append_bigint(&postgres->arrays[CODES], postgres_sql_code(step.action, step.table));
    return 0;
}

static int postgres_begin(struct connection *connection, bool read_only)
{
    postgres_of(connection)->read_only = read_only;
    forget_steps(postgres_of(connection));
    return 0;
}

static int postgres_get(struct connection *connection, size_t table, uint64_t key,
                        struct fetch *fetch)
{
    const struct step step = {POSTGRES_GET, table, .fetch = fetch};
    return put_off(connection, step, key, 0, (struct slice){0});
}

static int postgres_put(struct connection *connection, size_t table, uint64_t key,
                        struct slice value)
{
    return put_off(connection, (struct step){POSTGRES_PUT, .table = table}, key, 0, value);
}

static int postgres_first(struct connection *connection, size_t table, uint64_t from, uint64_t *key)
{
    const struct step step = {POSTGRES_SCAN, table, .number = key};
    return put_off(connection, step, from, 1, (struct slice){0});
}

static int postgres_scan(struct connection *connection, size_t table, uint64_t from,
                         struct listing *listing)
{
    const struct step step = {POSTGRES_SCAN, table, .listing = listing};
    return put_off(connection, step, from, listing->capacity, (struct slice){0});
}

static int postgres_del(struct connection *connection, size_t table, uint64_t key)
{
    const struct step step = {POSTGRES_DEL, .table = table};
    return put_off(connection, step, key, 0, (struct slice){0});
}

static int postgres_add(struct connection *connection, size_t table, uint64_t key, unsigned amount,
                        uint64_t *sum)
{
    const struct step step = {POSTGRES_ADD, table, .number = sum};
    return put_off(connection, step, key, amount, (struct slice){0});
}

/* ---- Results */

static int take_keys(const struct step *step, struct slice keys)
{
    struct listing *listing =
        step->listing ? step->listing : &(struct listing){.keys = step->number, .capacity = 1};
    if (!step->listing)
        *step->number = UINT64_MAX;
    listing->count = keys.size / sizeof(uint64_t);
    if (listing->count > listing->capacity)
        return -EBADMSG;
    for (size_t i = 0; i < listing->count; i++) {
        uint64_t key;
        memcpy(&key, keys.data + i * sizeof key, sizeof key);
        listing->keys[i] = be64toh(key);
    }
    return 0;
}

/* `value` has no data for NULL. */
static int take_value(const struct step *step, struct slice value)
{
    switch (step->action) {
    case POSTGRES_GET:
        step->fetch->found = false;
        return value.data ? driver_deliver(step->fetch, value) : 0;
    case POSTGRES_DEL:
        return value.data ? 0 : -ENOENT;
    case POSTGRES_ADD:
        return peer_parse_sum(value, step->number);
    case POSTGRES_SCAN:
        return take_keys(step, value);
    default:
        return 0;
    }
}

static int take_rows(struct postgres_connection *postgres, const PGresult *rows)
{
    const struct libpq *pq = &postgres->server->pq;
    int error = 0;
    for (int i = 0; i < (int)postgres->step_count && !error; i++) {
        struct slice value = {0};
        if (i < pq->PQntuples(rows) && !pq->PQgetisnull(rows, i, 0))
            value = slice_of(pq->PQgetvalue(rows, i, 0), pq->PQgetlength(rows, i, 0));
        error = take_value(&postgres->steps[i], value);
    }
    return error;
}

/* ---- Round trips */

static bool send_control(struct postgres_connection *postgres, const char *name)
{
    return postgres->server->pq.PQsendQueryPrepared(postgres->session, name, 0, NULL, NULL, NULL,
                                                    BINARY);
}

/* A lone step takes the only element of each array. */
static bool send_steps(struct postgres_connection *postgres)
{
    static const int formats[PARAMETER_COUNT] = {BINARY, BINARY, BINARY, BINARY};
    const struct step *lone = postgres->step_count == 1 ? postgres->steps : NULL;
    size_t skipped = lone ? sizeof(struct array_header) + sizeof(uint32_t) : 0;
    const char *values[PARAMETER_COUNT];
    int sizes[PARAMETER_COUNT];
    for (size_t i = 0; i < PARAMETER_COUNT; i++) {
        const struct array_header header = {
            .dimensions = htobe32(1),
            .type = htobe32(i == DATA ? BYTEA_TYPE : BIGINT_TYPE),
            .count = htobe32((uint32_t)postgres->step_count),
            .first_index = htobe32(1),
        };
        memcpy(postgres->arrays[i].data, &header, sizeof header);
        values[i] = (const char *)postgres->arrays[i].data + skipped;
        sizes[i] = (int)(postgres->arrays[i].size - skipped);
    }
    char name[NAME_SIZE];
    return postgres->server->pq.PQsendQueryPrepared(
        postgres->session,
        lone ? name_step(postgres_sql_code(lone->action, lone->table), name) : "steps",
        lone ? CODES : PARAMETER_COUNT, values, sizes, formats, BINARY);
}

/* Reads the result of a statement and the NULL that follows it, also after an earlier `error`. */
static int receive(struct postgres_connection *postgres, bool has_rows, int error)
{
    const struct libpq *pq = &postgres->server->pq;
    PGresult *result = pq->PQgetResult(postgres->session);
    if (!error)
        error = judge(postgres, result);
    if (!error && has_rows)
        error = take_rows(postgres, result);
    pq->PQclear(result);
    pq->PQclear(pq->PQgetResult(postgres->session));
    return error;
}

/* Runs the steps, between two control statements. Any of the three may be absent. */
static int exchange(struct postgres_connection *postgres, const char *before, const char *after)
{
    const struct libpq *pq = &postgres->server->pq;
    for (size_t i = 0; i < PARAMETER_COUNT && postgres->step_count; i++) {
        if (buffer_status(&postgres->arrays[i]))
            return -ENOMEM;
    }
    if ((before && !send_control(postgres, before)) ||
        (postgres->step_count && !send_steps(postgres)) ||
        (after && !send_control(postgres, after)) || !pq->PQpipelineSync(postgres->session))
        return judge(postgres, NULL);
    int error = before ? receive(postgres, false, 0) : 0;
    if (postgres->step_count)
        error = receive(postgres, true, error);
    if (after)
        error = receive(postgres, false, error);
    /* A lone statement commits only now. */
    PGresult *end = pq->PQgetResult(postgres->session);
    if (!error && pq->PQresultStatus(end) != PGRES_PIPELINE_SYNC)
        error = judge(postgres, end);
    pq->PQclear(end);
    forget_steps(postgres);
    return error;
}

/* Gives the statement that opens the transaction, or NULL if that is open. */
static const char *open_transaction(struct postgres_connection *postgres)
{
    if (postgres->is_open)
        return NULL;
    postgres->is_open = true;
    return postgres->read_only ? "begin reading" : "begin";
}

static int postgres_flush(struct connection *connection)
{
    struct postgres_connection *postgres = postgres_of(connection);
    return exchange(postgres, open_transaction(postgres), NULL);
}

static int postgres_commit(struct connection *connection)
{
    struct postgres_connection *postgres = postgres_of(connection);
    if (!postgres->is_open && postgres->step_count == 1)
        return exchange(postgres, NULL, NULL);
    int error = exchange(postgres, open_transaction(postgres), "commit");
    postgres->is_open = error;
    return error;
}

/* The problem to report is the one that led here. A broken session shows at its next use. */
static void postgres_abort(struct connection *connection)
{
    struct postgres_connection *postgres = postgres_of(connection);
    if (!postgres->is_open)
        return;
    const struct connection before = *connection;
    forget_steps(postgres);
    exchange(postgres, NULL, "rollback");
    postgres->is_open = false;
    *connection = before;
}

static const struct driver postgres_driver = {
    .mode = "call",
    .connect = postgres_connect,
    .disconnect = postgres_disconnect,
    .begin = postgres_begin,
    .get = postgres_get,
    .put = postgres_put,
    .first = postgres_first,
    .del = postgres_del,
    .add = postgres_add,
    .scan = postgres_scan,
    .flush = postgres_flush,
    .commit = postgres_commit,
    .abort = postgres_abort,
};

/* ---- The database */

static int settle(struct database *database)
{
    return postgres_server_settle(
        &CONTAINER_OF(database, struct postgres_database, database)->server);
}

static int destroy(struct database *database)
{
    struct postgres_database *postgres = CONTAINER_OF(database, struct postgres_database, database);
    int error = postgres_server_stop(&postgres->server);
    free(postgres);
    return error;
}

static int create(const struct site *site, const struct schema *schema, struct database **database)
{
    struct postgres_database *postgres = malloc(sizeof *postgres);
    if (!postgres)
        return MESSAGE_FAIL(-ENOMEM, "cannot start PostgreSQL");
    *postgres = (struct postgres_database){.database.system = &postgres_system, .schema = *schema};
    int error = postgres_server_start(&postgres->server, site);
    if (error) {
        free(postgres);
        return error;
    }
    struct buffer sql = {0};
    postgres_sql_define(schema, &sql);
    const char *text = buffer_text(&sql);
    error = buffer_status(&sql) ? MESSAGE_FAIL(-ENOMEM, "cannot make PostgreSQL's tables")
                                : postgres_server_execute(&postgres->server, text);
    buffer_free(&sql);
    if (error)
        destroy(&postgres->database);
    else
        *database = &postgres->database;
    return error;
}

const struct system postgres_system = {
    .name = "postgres",
    .driver = &postgres_driver,
    .create = create,
    .settle = settle,
    .destroy = destroy,
};
