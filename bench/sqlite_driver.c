/* The peer SQLite, in this process: WAL, synchronous=FULL, prepared statements, the key as the row
 * id, and a connection for each client. */
#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>

#include "bench/peer.h"
#include "cli/message.h"

#define CONNECTION_SETTINGS        \
    "PRAGMA busy_timeout = 10000;" \
    "PRAGMA synchronous = FULL;"   \
    "PRAGMA cache_size = -262144;" \
    "PRAGMA mmap_size = 1073741824;"
#define CREATE_SQL "CREATE TABLE \"%w\" (key INTEGER PRIMARY KEY, value BLOB NOT NULL)"

enum {
    GET,
    PUT,
    DEL,
    SCAN,
    ACCESS_COUNT
};

static const char *const accesses[ACCESS_COUNT] = {
    [GET] = "SELECT value FROM \"%w\" WHERE key = ?1",
    [PUT] = "INSERT INTO \"%w\" VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2",
    [DEL] = "DELETE FROM \"%w\" WHERE key = ?1",
    [SCAN] = "SELECT key FROM \"%w\" WHERE key >= ?1 ORDER BY key",
};

struct sqlite_database {
    struct database database;
    struct schema schema;
    char folder[PATH_MAX];
    char file[PATH_MAX];
    /* Stays open throughout: the last connection to close deletes the WAL, and a WAL that has to
     * grow again syncs more slowly. */
    sqlite3 *keeper;
    /* SQLite has one writer at a time. Queueing here is faster than its busy handler's sleeps. */
    pthread_mutex_t writer;
};

enum {
    BEGIN_READING,
    BEGIN_WRITING,
    COMMIT,
    ROLLBACK,
    CONTROL_COUNT
};

struct sqlite_connection {
    struct connection connection;
    struct sqlite_database *database;
    sqlite3 *handle;
    bool writing;
    bool has_written;
    sqlite3_stmt *controls[CONTROL_COUNT];
    sqlite3_stmt *accesses[MOST_TABLES][ACCESS_COUNT];
};

static struct sqlite_connection *sqlite_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct sqlite_connection, connection);
}

static int error_of(int code)
{
    switch (code) {
    case SQLITE_OK:
    case SQLITE_DONE:
        return 0;
    case SQLITE_BUSY:
        return -EBUSY;
    case SQLITE_NOMEM:
        return -ENOMEM;
    case SQLITE_FULL:
        return -ENOSPC;
    default:
        return -EIO;
    }
}

/* The caller closes `handle`, also after a failure. */
static int open_handle(const char *file, sqlite3 **handle)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    int code = sqlite3_open_v2(file, handle, flags, NULL);
    if (code == SQLITE_CANTOPEN && sqlite3_system_errno(*handle))
        return -sqlite3_system_errno(*handle);
    return error_of(code ? code : sqlite3_exec(*handle, CONNECTION_SETTINGS, NULL, NULL, NULL));
}

/* A `%w` in `format` stands for the table's name. */
static int prepare(sqlite3 *handle, const char *format, const char *table, sqlite3_stmt **statement)
{
    char text[256];
    sqlite3_snprintf(sizeof text, text, format, table);
    return error_of(
        sqlite3_prepare_v3(handle, text, -1, SQLITE_PREPARE_PERSISTENT, statement, NULL));
}

static int prepare_all(struct sqlite_connection *sqlite)
{
    static const char *const controls[] = {"BEGIN", "BEGIN IMMEDIATE", "COMMIT", "ROLLBACK"};
    const struct schema *schema = &sqlite->database->schema;
    int error = 0;
    for (size_t i = 0; i < CONTROL_COUNT && !error; i++)
        error = prepare(sqlite->handle, controls[i], NULL, &sqlite->controls[i]);
    for (size_t i = 0; i < schema->count && !error; i++) {
        for (size_t j = 0; j < ACCESS_COUNT && !error; j++)
            error = prepare(sqlite->handle, accesses[j], schema->tables[i].name,
                            &sqlite->accesses[i][j]);
    }
    return error;
}

static void sqlite_disconnect(struct connection *connection)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    for (size_t i = 0; i < CONTROL_COUNT; i++)
        sqlite3_finalize(sqlite->controls[i]);
    for (size_t i = 0; i < MOST_TABLES; i++) {
        for (size_t j = 0; j < ACCESS_COUNT; j++)
            sqlite3_finalize(sqlite->accesses[i][j]);
    }
    sqlite3_close(sqlite->handle);
    free(sqlite);
}

static int sqlite_connect(struct database *database, struct connection **connection)
{
    struct sqlite_connection *sqlite = calloc(1, sizeof *sqlite);
    if (!sqlite)
        return -ENOMEM;
    sqlite->connection.driver = database->system->driver;
    sqlite->database = CONTAINER_OF(database, struct sqlite_database, database);
    int error = open_handle(sqlite->database->file, &sqlite->handle);
    if (!error)
        error = prepare_all(sqlite);
    if (error)
        sqlite_disconnect(&sqlite->connection);
    else
        *connection = &sqlite->connection;
    return error;
}

/* Makes the statement ready for its next use, after a step that gave `code`. */
static int conclude(struct sqlite_connection *sqlite, sqlite3_stmt *statement, int code)
{
    int error = error_of(code);
    if (error)
        driver_fail(&sqlite->connection, error, "SQLite: %s", sqlite3_errmsg(sqlite->handle));
    sqlite3_reset(statement);
    return error;
}

static int execute(struct sqlite_connection *sqlite, sqlite3_stmt *statement)
{
    return conclude(sqlite, statement, sqlite3_step(statement));
}

static void stop_writing(struct sqlite_connection *sqlite)
{
    if (sqlite->writing)
        pthread_mutex_unlock(&sqlite->database->writer);
    sqlite->writing = false;
}

/* Mapping the file makes concurrent readers several times faster, but writers slower: each has to
 * map it anew after another's commit. So a connection keeps its mapping until it first writes. */
static void start_writing(struct sqlite_connection *sqlite)
{
    if (!sqlite->has_written)
        sqlite3_exec(sqlite->handle, "PRAGMA mmap_size = 0", NULL, NULL, NULL);
    sqlite->has_written = true;
    pthread_mutex_lock(&sqlite->database->writer);
    sqlite->writing = true;
}

static int sqlite_begin(struct connection *connection, bool read_only)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    if (!read_only)
        start_writing(sqlite);
    int error = execute(sqlite, sqlite->controls[read_only ? BEGIN_READING : BEGIN_WRITING]);
    if (error)
        stop_writing(sqlite);
    return error;
}

static int sqlite_get(struct connection *connection, size_t table, uint64_t key,
                      struct fetch *fetch)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    sqlite3_stmt *statement = sqlite->accesses[table][GET];
    sqlite3_bind_int64(statement, 1, (sqlite3_int64)key);
    fetch->found = false;
    int code = sqlite3_step(statement);
    if (code != SQLITE_ROW)
        return conclude(sqlite, statement, code);
    const void *value = sqlite3_column_blob(statement, 0);
    int error = driver_deliver(fetch, slice_of(value, sqlite3_column_bytes(statement, 0)));
    sqlite3_reset(statement);
    return error;
}

static int sqlite_put(struct connection *connection, size_t table, uint64_t key, struct slice value)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    sqlite3_stmt *statement = sqlite->accesses[table][PUT];
    sqlite3_bind_int64(statement, 1, (sqlite3_int64)key);
    int code = sqlite3_bind_blob64(statement, 2, value.data, value.size, SQLITE_STATIC);
    return code ? error_of(code) : execute(sqlite, statement);
}

static int sqlite_del(struct connection *connection, size_t table, uint64_t key)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    sqlite3_stmt *statement = sqlite->accesses[table][DEL];
    sqlite3_bind_int64(statement, 1, (sqlite3_int64)key);
    int error = execute(sqlite, statement);
    return error || sqlite3_changes(sqlite->handle) ? error : -ENOENT;
}

static int sqlite_scan(struct connection *connection, size_t table, uint64_t from,
                       struct listing *listing)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    sqlite3_stmt *statement = sqlite->accesses[table][SCAN];
    sqlite3_bind_int64(statement, 1, (sqlite3_int64)from);
    for (listing->count = 0; listing->count < listing->capacity;) {
        int code = sqlite3_step(statement);
        if (code != SQLITE_ROW)
            return conclude(sqlite, statement, code);
        listing->keys[listing->count++] = sqlite3_column_int64(statement, 0);
    }
    return conclude(sqlite, statement, SQLITE_DONE);
}

static int sqlite_commit(struct connection *connection)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    int error = execute(sqlite, sqlite->controls[COMMIT]);
    if (!error)
        stop_writing(sqlite);
    return error;
}

/* After some errors SQLite has rolled back by itself, and then refuses to do so again. */
static void sqlite_abort(struct connection *connection)
{
    struct sqlite_connection *sqlite = sqlite_of(connection);
    sqlite3_step(sqlite->controls[ROLLBACK]);
    sqlite3_reset(sqlite->controls[ROLLBACK]);
    stop_writing(sqlite);
}

static const struct driver sqlite_driver = {
    .mode = "wal",
    .connect = sqlite_connect,
    .disconnect = sqlite_disconnect,
    .begin = sqlite_begin,
    .get = sqlite_get,
    .put = sqlite_put,
    .first = peer_first,
    .del = sqlite_del,
    .add = peer_add,
    .scan = sqlite_scan,
    .flush = peer_flush,
    .commit = sqlite_commit,
    .abort = sqlite_abort,
};

static int destroy(struct database *database)
{
    struct sqlite_database *sqlite = CONTAINER_OF(database, struct sqlite_database, database);
    sqlite3_close(sqlite->keeper);
    int error = peer_remove_folder(sqlite->folder);
    free(sqlite);
    return error;
}

/* Where a file system cannot do WAL, SQLite answers with the mode that it keeps instead. */
static int insist_on_wal(UNUSED void *context, int count, char **values, UNUSED char **names)
{
    return count != 1 || strcmp(values[0], "wal") != 0;
}

static int create_tables(struct sqlite_database *sqlite)
{
    int error = path_join(sqlite->file, sqlite->folder, "bench.db");
    if (!error)
        error = open_handle(sqlite->file, &sqlite->keeper);
    if (error)
        return MESSAGE_FAIL(error, "SQLite cannot open %s", sqlite->file);
    if (sqlite3_exec(sqlite->keeper, "PRAGMA journal_mode = WAL", insist_on_wal, NULL, NULL))
        return MESSAGE_REFUSE(-EIO, "SQLite cannot keep a WAL in %s", sqlite->folder);
    for (size_t i = 0; i < sqlite->schema.count; i++) {
        char text[256];
        sqlite3_snprintf(sizeof text, text, CREATE_SQL, sqlite->schema.tables[i].name);
        if (sqlite3_exec(sqlite->keeper, text, NULL, NULL, NULL))
            return MESSAGE_REFUSE(-EIO, "SQLite cannot make a table in %s: %s", sqlite->file,
                                  sqlite3_errmsg(sqlite->keeper));
    }
    return 0;
}

static int create(const struct site *site, const struct schema *schema, struct database **database)
{
    /* Its memory statistics take a lock that all connections share. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    struct sqlite_database *sqlite = malloc(sizeof *sqlite);
    if (!sqlite)
        return MESSAGE_FAIL(-ENOMEM, "cannot start SQLite");
    *sqlite = (struct sqlite_database){
        .database.system = &sqlite_system,
        .schema = *schema,
        .writer = PTHREAD_MUTEX_INITIALIZER,
    };
    int error = peer_make_folder(site, "SQLite", sqlite->folder);
    if (error) {
        free(sqlite);
        return error;
    }
    error = create_tables(sqlite);
    if (error)
        destroy(&sqlite->database);
    else
        *database = &sqlite->database;
    return error;
}

const struct system sqlite_system = {
    .name = "sqlite",
    .driver = &sqlite_driver,
    .create = create,
    .destroy = destroy,
};
