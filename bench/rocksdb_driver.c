/* The peer RocksDB, in this process: optimistic transactions, each synced. One that may write has
 * its reads checked at commit, which makes it serializable; one that is read-only reads a snapshot.
 * A key is the table's number and then the record's, big-endian. */
#include "config.h"

#include <endian.h>
#include <stdlib.h>
#include <unistd.h>

#include "bench/rocksdb_library.h"
#include "cli/message.h"

enum {
    KEY_SIZE = 1 + sizeof(uint64_t),
    WRITE_BUFFERS = 4,
};

static const char *const function_names[] = {ROCKSDB_FUNCTIONS(PEER_NAME)};
static const struct peer_library library = {{"librocksdb.so." ROCKSDB_RELEASE, "librocksdb.so"},
                                            "librocksdb" ROCKSDB_RELEASE,
                                            function_names,
                                            COUNT_OF(function_names)};

struct rocks_database {
    struct database database;
    struct rocksdb_library call;
    char folder[PATH_MAX];
    rocksdb_optimistictransactiondb_t *store;
    rocksdb_t *base; /* the same, for reading without a transaction */
    rocksdb_writeoptions_t *synced;
    rocksdb_optimistictransaction_options_t *txn_options;
};

struct rocks_connection {
    struct connection connection;
    const struct rocks_database *database;
    const struct rocksdb_library *call;
    rocksdb_readoptions_t *reading;
    rocksdb_transaction_t *txn;         /* kept from one use to the next */
    const rocksdb_snapshot_t *snapshot; /* during a read-only transaction */
};

struct key {
    char bytes[KEY_SIZE];
};

static struct rocks_connection *rocks_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct rocks_connection, connection);
}

static struct key key_of(size_t table, uint64_t number)
{
    struct key key = {{(char)table}};
    number = htobe64(number);
    memcpy(key.bytes + 1, &number, sizeof number);
    return key;
}

/* The C interface gives a status only as text, which this frees. */
static int judge(struct rocks_connection *rocks, char *status)
{
    if (!status)
        return 0;
    bool conflicts = strstr(status, "Resource busy") == status || strstr(status, "Try again");
    int error = conflicts ? -EBUSY : driver_fail(&rocks->connection, -EIO, "RocksDB: %s", status);
    rocks->call->rocksdb_free(status);
    return error;
}

static int rocks_connect(struct database *database, struct connection **connection)
{
    struct rocks_connection *rocks = calloc(1, sizeof *rocks);
    if (!rocks)
        return -ENOMEM;
    rocks->connection.driver = database->system->driver;
    rocks->database = CONTAINER_OF(database, struct rocks_database, database);
    rocks->call = &rocks->database->call;
    rocks->reading = rocks->call->rocksdb_readoptions_create();
    *connection = &rocks->connection;
    return 0;
}

static void rocks_disconnect(struct connection *connection)
{
    struct rocks_connection *rocks = rocks_of(connection);
    if (rocks->txn)
        rocks->call->rocksdb_transaction_destroy(rocks->txn);
    rocks->call->rocksdb_readoptions_destroy(rocks->reading);
    free(rocks);
}

/* Without a snapshot, a record conflicts only if it changes after its first use. */
static int rocks_begin(struct connection *connection, bool read_only)
{
    struct rocks_connection *rocks = rocks_of(connection);
    const struct rocks_database *database = rocks->database;
    if (read_only)
        rocks->snapshot = rocks->call->rocksdb_create_snapshot(database->base);
    else
        rocks->txn = rocks->call->rocksdb_optimistictransaction_begin(
            database->store, database->synced, database->txn_options, rocks->txn);
    rocks->call->rocksdb_readoptions_set_snapshot(rocks->reading, rocks->snapshot);
    return 0;
}

static int rocks_get(struct connection *connection, size_t table, uint64_t number,
                     struct fetch *fetch)
{
    struct rocks_connection *rocks = rocks_of(connection);
    const struct rocksdb_library *call = rocks->call;
    struct key key = key_of(table, number);
    char *status = NULL;
    rocksdb_pinnableslice_t *value =
        rocks->snapshot ? call->rocksdb_get_pinned(rocks->database->base, rocks->reading, key.bytes,
                                                   KEY_SIZE, &status)
                        : call->rocksdb_transaction_get_pinned_for_update(
                              rocks->txn, rocks->reading, key.bytes, KEY_SIZE, true, &status);
    fetch->found = false;
    if (!value)
        return judge(rocks, status);
    size_t size;
    const char *data = call->rocksdb_pinnableslice_value(value, &size);
    int error = driver_deliver(fetch, slice_of(data, size));
    call->rocksdb_pinnableslice_destroy(value);
    return error;
}

static int rocks_put(struct connection *connection, size_t table, uint64_t number,
                     struct slice value)
{
    struct rocks_connection *rocks = rocks_of(connection);
    struct key key = key_of(table, number);
    char *status = NULL;
    rocks->call->rocksdb_transaction_put(rocks->txn, key.bytes, KEY_SIZE, (const char *)value.data,
                                         value.size, &status);
    return judge(rocks, status);
}

static int rocks_del(struct connection *connection, size_t table, uint64_t number)
{
    struct rocks_connection *rocks = rocks_of(connection);
    struct key key = key_of(table, number);
    char *status = NULL;
    rocks->call->rocksdb_transaction_delete(rocks->txn, key.bytes, KEY_SIZE, &status);
    return judge(rocks, status);
}

/* RocksDB cannot check a range at commit. */
static int rocks_scan(struct connection *connection, size_t table, uint64_t from,
                      struct listing *listing)
{
    struct rocks_connection *rocks = rocks_of(connection);
    const struct rocksdb_library *call = rocks->call;
    rocksdb_iterator_t *iterator =
        rocks->snapshot ? call->rocksdb_create_iterator(rocks->database->base, rocks->reading)
                        : call->rocksdb_transaction_create_iterator(rocks->txn, rocks->reading);
    struct key start = key_of(table, from);
    call->rocksdb_iter_seek(iterator, start.bytes, KEY_SIZE);
    for (listing->count = 0; listing->count < listing->capacity;) {
        if (listing->count)
            call->rocksdb_iter_next(iterator);
        size_t size;
        const char *key =
            call->rocksdb_iter_valid(iterator) ? call->rocksdb_iter_key(iterator, &size) : NULL;
        if (!key || key[0] != start.bytes[0])
            break;
        uint64_t number;
        memcpy(&number, key + 1, sizeof number);
        listing->keys[listing->count++] = be64toh(number);
    }
    char *status = NULL;
    call->rocksdb_iter_get_error(iterator, &status);
    call->rocksdb_iter_destroy(iterator);
    return judge(rocks, status);
}

/* An optimistic transaction holds nothing, and the next begin empties it. */
static void rocks_abort(struct connection *connection)
{
    struct rocks_connection *rocks = rocks_of(connection);
    if (rocks->snapshot)
        rocks->call->rocksdb_release_snapshot(rocks->database->base, rocks->snapshot);
    rocks->snapshot = NULL;
}

static int rocks_commit(struct connection *connection)
{
    struct rocks_connection *rocks = rocks_of(connection);
    char *status = NULL;
    if (rocks->snapshot)
        rocks_abort(connection);
    else
        rocks->call->rocksdb_transaction_commit(rocks->txn, &status);
    return judge(rocks, status);
}

static const struct driver rocks_driver = {
    .mode = "occ",
    .connect = rocks_connect,
    .disconnect = rocks_disconnect,
    .begin = rocks_begin,
    .get = rocks_get,
    .put = rocks_put,
    .first = peer_first,
    .del = rocks_del,
    .add = peer_add,
    .scan = rocks_scan,
    .flush = peer_flush,
    .commit = rocks_commit,
    .abort = rocks_abort,
};

/* docs/workloads.md gives the reason for each setting. */
static rocksdb_options_t *make_options(const struct rocksdb_library *call)
{
    rocksdb_options_t *options = call->rocksdb_options_create();
    call->rocksdb_options_set_create_if_missing(options, true);
    call->rocksdb_options_increase_parallelism(options, (int)sysconf(_SC_NPROCESSORS_ONLN));
    call->rocksdb_options_optimize_for_point_lookup(options, peer_cache_size() / MIB);
    call->rocksdb_options_set_compression(options, rocksdb_no_compression);
    call->rocksdb_options_set_max_write_buffer_number(options, WRITE_BUFFERS);
    call->rocksdb_options_set_level_compaction_dynamic_level_bytes(options, true);
    call->rocksdb_options_set_bytes_per_sync(options, MIB);
    return options;
}

static int open_store(struct rocks_database *rocks)
{
    const struct rocksdb_library *call = &rocks->call;
    rocksdb_options_t *options = make_options(call);
    char *status = NULL;
    rocks->store = call->rocksdb_optimistictransactiondb_open(options, rocks->folder, &status);
    call->rocksdb_options_destroy(options);
    if (!rocks->store) {
        message_print("RocksDB cannot make a database in %s: %s", rocks->folder, status);
        call->rocksdb_free(status);
        return -EIO;
    }
    rocks->base = call->rocksdb_optimistictransactiondb_get_base_db(rocks->store);
    rocks->txn_options = call->rocksdb_optimistictransaction_options_create();
    rocks->synced = call->rocksdb_writeoptions_create();
    call->rocksdb_writeoptions_set_sync(rocks->synced, true);
    return 0;
}

static int destroy(struct database *database)
{
    struct rocks_database *rocks = CONTAINER_OF(database, struct rocks_database, database);
    if (rocks->store) {
        rocks->call.rocksdb_writeoptions_destroy(rocks->synced);
        rocks->call.rocksdb_optimistictransaction_options_destroy(rocks->txn_options);
        rocks->call.rocksdb_optimistictransactiondb_close_base_db(rocks->base);
        rocks->call.rocksdb_optimistictransactiondb_close(rocks->store);
    }
    int error = peer_remove_folder(rocks->folder);
    free(rocks);
    return error;
}

static int create(const struct site *site, UNUSED const struct schema *schema,
                  struct database **database)
{
    struct rocks_database *rocks = calloc(1, sizeof *rocks);
    if (!rocks)
        return MESSAGE_FAIL(-ENOMEM, "cannot start RocksDB");
    rocks->database.system = &rocksdb_system;
    int error = peer_load(&library, &rocks->call);
    if (!error)
        error = peer_make_folder(site, "RocksDB", rocks->folder);
    if (error) {
        free(rocks);
        return error;
    }
    error = open_store(rocks);
    if (error)
        destroy(&rocks->database);
    else
        *database = &rocks->database;
    return error;
}

const struct system rocksdb_system = {
    .name = "rocksdb",
    .driver = &rocks_driver,
    .create = create,
    .destroy = destroy,
};
