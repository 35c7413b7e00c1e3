/* The peer SQLite, in this process: its file, its tables and their first rows. */
#include <stdlib.h>

#include "bench/peer.h"
#include "bench/tpcc/population.h"
#include "bench/tpcc/sql.h"
#include "bench/tpcc/sqlite_link.h"
#include "cli/message.h"

struct sqlite_database {
    struct database database;
    char folder[PATH_MAX];
    char file[PATH_MAX];
    pthread_mutex_t writer;
    struct link keeper; /* the last connection to close would delete the WAL */
};

#define FOUR "?, ?, ?, ?, "
static const char *const inserts[SUPPLIER] = {
    [WAREHOUSE] = "INSERT INTO warehouse VALUES (" FOUR FOUR "?)",
    [DISTRICT] = "INSERT INTO district VALUES (" FOUR FOUR "?, ?, ?)",
    [CUSTOMER] = "INSERT INTO customer VALUES (" FOUR FOUR FOUR FOUR FOUR "?)",
    [HISTORY] = "INSERT INTO history VALUES (" FOUR "?, ?, ?, ?)",
    [NEW_ORDER] = "INSERT INTO new_order VALUES (?, ?, ?)",
    [ORDERS] = "INSERT INTO orders VALUES (" FOUR "?, ?, ?, ?)",
    [ORDER_LINE] = "INSERT INTO order_line VALUES (" FOUR FOUR "?, ?)",
    [ITEM] = "INSERT INTO item VALUES (" FOUR "?)",
    [STOCK] = "INSERT INTO stock VALUES (" FOUR FOUR FOUR FOUR "?)",
};

static int insert(void *context, enum tpcc_table table, const struct row *row)
{
    struct link *link = context;
    const struct table_shape *shape = &table_shapes[table];
    link_execute(link, inserts[table],
                 (struct parameters){row->numbers, shape->numbers, row->texts, shape->texts});
    return link->error;
}

static int load(struct connection *connection, const struct scale *scale, uint64_t seed)
{
    struct link *link = link_of(connection);
    link_begin(link, false);
    link->error = population_generate(scale, seed, insert, link);
    link_script(link, sql_indexes);
    link_script(link, "ANALYZE");
    link->error = link_finish(link, false, true);
    link_script(link, "PRAGMA wal_checkpoint(RESTART)");
    return link->error;
}

static int survey(struct connection *connection, struct census *census)
{
    struct link *link = link_of(connection);
    for (enum fact fact = 0; fact < FACTS; fact++) {
        link_start(link, sql_surveys[fact], (struct parameters){0});
        for (struct row row; link_next(link, &row);) {
            int error = census_note(census, fact, row.numbers);
            if (error)
                return driver_fail(connection, error, "SQLite: a row of %s", sql_surveys[fact]);
        }
    }
    return link->error;
}

static void sqlite_disconnect(struct connection *connection)
{
    link_close(link_of(connection));
    free(link_of(connection));
}

static int sqlite_connect(struct database *database, struct connection **connection)
{
    struct sqlite_database *sqlite = CONTAINER_OF(database, struct sqlite_database, database);
    struct link *link = calloc(1, sizeof *link);
    if (!link)
        return -ENOMEM;
    link->connection.driver = database->system->driver;
    link->writer = &sqlite->writer;
    int error = link_open(link, sqlite->file);
    if (error)
        sqlite_disconnect(&link->connection);
    else
        *connection = &link->connection;
    return error;
}

static int destroy(struct database *database)
{
    struct sqlite_database *sqlite = CONTAINER_OF(database, struct sqlite_database, database);
    link_close(&sqlite->keeper);
    int error = peer_remove_folder(sqlite->folder);
    free(sqlite);
    return error;
}

/* Its manual advises WITHOUT ROWID for a key of several columns, but only for small rows. */
static int create_tables(struct link *link)
{
    struct row mode = link_fetch(link, "PRAGMA journal_mode = WAL", (struct parameters){0});
    if (!link->error && !slice_equal(mode.texts[0], slice_text("wal")))
        return driver_fail(&link->connection, -EIO, "it cannot keep a WAL there");
    struct buffer script = {0};
    buffer_append_text(&script, "BEGIN;");
    for (enum tpcc_table table = 0; table < SUPPLIER; table++) {
        const char *key = sql_tables[table].key;
        bool is_clustered = key && strchr(key, ',') && table != CUSTOMER && table != STOCK;
        buffer_printf(&script, "CREATE TABLE %s (%s", table_shapes[table].name,
                      sql_tables[table].columns);
        if (key)
            buffer_printf(&script, ", PRIMARY KEY (%s)", key);
        buffer_append_text(&script, is_clustered ? ") WITHOUT ROWID;" : ");");
    }
    buffer_append_text(&script, "COMMIT");
    link_script(link, buffer_text(&script));
    int error = link->error ? link->error : buffer_status(&script);
    buffer_free(&script);
    return error;
}

static int create(const struct site *site, UNUSED const struct schema *schema,
                  struct database **database)
{
    /* Its memory statistics take a lock that all connections share. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    struct sqlite_database *sqlite = malloc(sizeof *sqlite);
    if (!sqlite)
        return MESSAGE_FAIL(-ENOMEM, "cannot start SQLite");
    *sqlite = (struct sqlite_database){
        .database.system = &tpcc_sqlite_system,
        .writer = PTHREAD_MUTEX_INITIALIZER,
    };
    int error = peer_make_folder(site, "SQLite", sqlite->folder);
    if (error) {
        free(sqlite);
        return error;
    }
    error = path_join(sqlite->file, sqlite->folder, "tpcc.db");
    if (!error)
        error = link_open(&sqlite->keeper, sqlite->file);
    if (!error)
        error = create_tables(&sqlite->keeper);
    if (error) {
        driver_explain(&sqlite->keeper.connection, error, "making SQLite's tables");
        destroy(&sqlite->database);
    } else {
        *database = &sqlite->database;
    }
    return error;
}

static const struct terminal_driver terminal = {
    .driver = {.mode = "wal", .connect = sqlite_connect, .disconnect = sqlite_disconnect},
    .run = link_run,
    .load = load,
    .survey = survey,
};

const struct system tpcc_sqlite_system = {
    .name = "sqlite",
    .driver = &terminal.driver,
    .create = create,
    .destroy = destroy,
};
