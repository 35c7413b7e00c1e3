/* The peer LMDB, in this process: integer keys, a sync of data and metadata at each commit, and
 * read transactions that are reset and renewed. Writers queue on its own mutex. */
#include <lmdb.h>
#include <stdlib.h>

#include "bench/peer.h"
#include "cli/message.h"

#define MAP_SIZE (SIZE_MAX > UINT32_MAX ? 512 * GIB : GIB)

#define FUNCTIONS(F)          \
    F(mdb_cursor_close)       \
    F(mdb_cursor_get)         \
    F(mdb_cursor_open)        \
    F(mdb_dbi_open)           \
    F(mdb_del)                \
    F(mdb_env_close)          \
    F(mdb_env_create)         \
    F(mdb_env_open)           \
    F(mdb_env_set_mapsize)    \
    F(mdb_env_set_maxdbs)     \
    F(mdb_env_set_maxreaders) \
    F(mdb_get)                \
    F(mdb_put)                \
    F(mdb_strerror)           \
    F(mdb_txn_abort)          \
    F(mdb_txn_begin)          \
    F(mdb_txn_commit)         \
    F(mdb_txn_renew)          \
    F(mdb_txn_reset)

struct functions {
    FUNCTIONS(PEER_POINTER)
};

static const char *const function_names[] = {FUNCTIONS(PEER_NAME)};
static const struct peer_library library = {
    {"liblmdb.so.0"}, "liblmdb0", function_names, COUNT_OF(function_names)};

struct lmdb_database {
    struct database database;
    struct functions call;
    char folder[PATH_MAX];
    MDB_env *environment;
    MDB_dbi tables[MOST_TABLES];
};

struct lmdb_connection {
    struct connection connection;
    const struct lmdb_database *database;
    const struct functions *call;
    MDB_txn *reader; /* kept from one use to the next */
    MDB_txn *current;
};

static struct lmdb_connection *lmdb_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct lmdb_connection, connection);
}

/* A positive code is an errno. */
static int judge(struct lmdb_connection *lmdb, int code)
{
    if (code == MDB_SUCCESS)
        return 0;
    return driver_fail(&lmdb->connection, code > 0 ? -code : -EIO, "LMDB: %s",
                       lmdb->call->mdb_strerror(code));
}

static int lmdb_connect(struct database *database, struct connection **connection)
{
    struct lmdb_connection *lmdb = calloc(1, sizeof *lmdb);
    if (!lmdb)
        return -ENOMEM;
    lmdb->connection.driver = database->system->driver;
    lmdb->database = CONTAINER_OF(database, struct lmdb_database, database);
    lmdb->call = &lmdb->database->call;
    *connection = &lmdb->connection;
    return 0;
}

static void lmdb_disconnect(struct connection *connection)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    if (lmdb->reader)
        lmdb->call->mdb_txn_abort(lmdb->reader);
    free(lmdb);
}

static int lmdb_begin(struct connection *connection, bool read_only)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    MDB_env *environment = lmdb->database->environment;
    if (!read_only)
        return judge(lmdb, lmdb->call->mdb_txn_begin(environment, NULL, 0, &lmdb->current));
    int code = lmdb->reader
                   ? lmdb->call->mdb_txn_renew(lmdb->reader)
                   : lmdb->call->mdb_txn_begin(environment, NULL, MDB_RDONLY, &lmdb->reader);
    lmdb->current = code ? NULL : lmdb->reader;
    return judge(lmdb, code);
}

static int lmdb_get(struct connection *connection, size_t table, uint64_t key, struct fetch *fetch)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    MDB_val value;
    fetch->found = false;
    int code = lmdb->call->mdb_get(lmdb->current, lmdb->database->tables[table],
                                   &(MDB_val){sizeof key, &key}, &value);
    if (code)
        return code == MDB_NOTFOUND ? 0 : judge(lmdb, code);
    return driver_deliver(fetch, slice_of(value.mv_data, value.mv_size));
}

static int lmdb_put(struct connection *connection, size_t table, uint64_t key, struct slice value)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    return judge(lmdb, lmdb->call->mdb_put(lmdb->current, lmdb->database->tables[table],
                                           &(MDB_val){sizeof key, &key},
                                           &(MDB_val){value.size, (void *)value.data}, 0));
}

static int lmdb_del(struct connection *connection, size_t table, uint64_t key)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    return judge(lmdb, lmdb->call->mdb_del(lmdb->current, lmdb->database->tables[table],
                                           &(MDB_val){sizeof key, &key}, NULL));
}

static int lmdb_scan(struct connection *connection, size_t table, uint64_t from,
                     struct listing *listing)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    MDB_cursor *cursor;
    int code = lmdb->call->mdb_cursor_open(lmdb->current, lmdb->database->tables[table], &cursor);
    if (code)
        return judge(lmdb, code);
    MDB_val key = {sizeof from, &from};
    for (listing->count = 0; listing->count < listing->capacity && !code;) {
        MDB_val value;
        code = lmdb->call->mdb_cursor_get(cursor, &key, &value,
                                          listing->count ? MDB_NEXT : MDB_SET_RANGE);
        if (!code)
            memcpy(&listing->keys[listing->count++], key.mv_data, sizeof(uint64_t));
    }
    lmdb->call->mdb_cursor_close(cursor);
    return code == MDB_NOTFOUND ? 0 : judge(lmdb, code);
}

static void lmdb_abort(struct connection *connection)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    if (lmdb->current && lmdb->current == lmdb->reader)
        lmdb->call->mdb_txn_reset(lmdb->reader);
    else if (lmdb->current)
        lmdb->call->mdb_txn_abort(lmdb->current);
    lmdb->current = NULL;
}

/* A commit frees the transaction, also if it fails. */
static int lmdb_commit(struct connection *connection)
{
    struct lmdb_connection *lmdb = lmdb_of(connection);
    MDB_txn *current = lmdb->current;
    lmdb->current = NULL;
    if (current != lmdb->reader)
        return judge(lmdb, lmdb->call->mdb_txn_commit(current));
    lmdb->call->mdb_txn_reset(current);
    return 0;
}

static const struct driver lmdb_driver = {
    .mode = "sync",
    .connect = lmdb_connect,
    .disconnect = lmdb_disconnect,
    .begin = lmdb_begin,
    .get = lmdb_get,
    .put = lmdb_put,
    .first = peer_first,
    .del = lmdb_del,
    .add = peer_add,
    .scan = lmdb_scan,
    .flush = peer_flush,
    .commit = lmdb_commit,
    .abort = lmdb_abort,
};

/* Returns a code of LMDB's. */
static int make_tables(struct lmdb_database *lmdb, const struct schema *schema)
{
    MDB_txn *txn;
    int code = lmdb->call.mdb_txn_begin(lmdb->environment, NULL, 0, &txn);
    if (code)
        return code;
    for (size_t i = 0; i < schema->count && !code; i++)
        code = lmdb->call.mdb_dbi_open(txn, schema->tables[i].name, MDB_CREATE | MDB_INTEGERKEY,
                                       &lmdb->tables[i]);
    if (!code)
        return lmdb->call.mdb_txn_commit(txn);
    lmdb->call.mdb_txn_abort(txn);
    return code;
}

/* MDB_NOTLS, since a connection passes from one thread to another. */
static int open_environment(struct lmdb_database *lmdb, const struct site *site,
                            const struct schema *schema)
{
    const struct functions *call = &lmdb->call;
    int code = call->mdb_env_create(&lmdb->environment);
    if (!code)
        code = call->mdb_env_set_mapsize(lmdb->environment, MAP_SIZE);
    if (!code)
        code = call->mdb_env_set_maxdbs(lmdb->environment, MOST_TABLES);
    if (!code)
        code = call->mdb_env_set_maxreaders(lmdb->environment, peer_most_clients(site));
    if (!code)
        code = call->mdb_env_open(lmdb->environment, lmdb->folder, MDB_NOTLS, 0600);
    if (!code)
        code = make_tables(lmdb, schema);
    if (code)
        return MESSAGE_REFUSE(-EIO, "LMDB cannot make a database in %s: %s", lmdb->folder,
                              call->mdb_strerror(code));
    return 0;
}

static int destroy(struct database *database)
{
    struct lmdb_database *lmdb = CONTAINER_OF(database, struct lmdb_database, database);
    if (lmdb->environment)
        lmdb->call.mdb_env_close(lmdb->environment);
    int error = peer_remove_folder(lmdb->folder);
    free(lmdb);
    return error;
}

static int create(const struct site *site, const struct schema *schema, struct database **database)
{
    struct lmdb_database *lmdb = calloc(1, sizeof *lmdb);
    if (!lmdb)
        return MESSAGE_FAIL(-ENOMEM, "cannot start LMDB");
    lmdb->database.system = &lmdb_system;
    int error = peer_load(&library, &lmdb->call);
    if (!error)
        error = peer_make_folder(site, "LMDB", lmdb->folder);
    if (error) {
        free(lmdb);
        return error;
    }
    error = open_environment(lmdb, site, schema);
    if (error)
        destroy(&lmdb->database);
    else
        *database = &lmdb->database;
    return error;
}

const struct system lmdb_system = {
    .name = "lmdb",
    .driver = &lmdb_driver,
    .create = create,
    .destroy = destroy,
};
