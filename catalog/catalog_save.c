#include <limits.h>
#include <stdio.h>

#include "catalog/catalog_sql.h"

static const char draft_path[] = CATALOG_PATH ".new";

static const char schema[] =
    "CREATE TABLE store (id INTEGER, anchor INTEGER, serial INTEGER, checksum INTEGER);"
    "CREATE TABLE tables (id INTEGER PRIMARY KEY, name BLOB, engine TEXT);"
    "CREATE TABLE properties (key BLOB, value BLOB);";

enum statement {
    ADD_STAMP,
    ADD_NAME,
    ADD_ROUTE,
    ADD_PROPERTY,
    STATEMENT_COUNT,
};

static const char *const statement_texts[STATEMENT_COUNT] = {
    [ADD_STAMP] = "INSERT INTO store VALUES (?, ?, ?, ?)",
    [ADD_NAME] = "INSERT OR IGNORE INTO tables (id, name) VALUES (?, ?)",
    [ADD_ROUTE] = "INSERT INTO tables VALUES (?1, NULL, ?2) ON CONFLICT DO UPDATE SET engine = ?2",
    [ADD_PROPERTY] = "INSERT INTO properties VALUES (?, ?)",
};

static bool run(sqlite3_stmt *statement)
{
    bool done = sqlite3_step(statement) == SQLITE_DONE;
    return sqlite3_reset(statement) == SQLITE_OK && done;
}

static bool bind_bytes(sqlite3_stmt *statement, int index, struct slice bytes)
{
    return sqlite3_bind_blob(statement, index, bytes.data, (int)bytes.size, SQLITE_STATIC) ==
           SQLITE_OK;
}

/* Whether the item is a name that a row of `tables` gives back byte for byte. */
static bool is_name(const struct change *item, uint64_t *table)
{
    struct slice prefix = catalog_name_prefix();
    struct decoder value = {.rest = item->value};
    uint8_t bytes[CATALOG_NAME_VALUE_MAX];
    take_byte(&value);
    *table = take_varint(&value);
    return slice_starts_with(item->key, prefix) && item->key.size <= prefix.size + NAME_MAX &&
           slice_equal(item->value, catalog_name_value(bytes, *table));
}

static bool is_route(const struct change *item, uint64_t *table)
{
    uint8_t bytes[CATALOG_ROUTE_KEY_MAX];
    *table = key_table(slice_skip(item->key, min_u64(2, item->key.size)));
    return slice_equal(item->key, catalog_route_key(bytes, *table)) && item->value.size == 1 &&
           item->value.data[0] < CATALOG_ROUTE_COUNT;
}

/* Whatever `tables` cannot hold is a property: a file that lacked an item would never load. */
static bool add_item(sqlite3_stmt *const *statements, const struct change *item)
{
    INVARIANT(item->key.data);
    uint64_t table;
    if (is_route(item, &table)) {
        sqlite3_stmt *route = statements[ADD_ROUTE];
        sqlite3_bind_int64(route, 1, (int64_t)table);
        sqlite3_bind_text(route, 2, catalog_route_name(item->value.data[0]), -1, SQLITE_STATIC);
        return run(route);
    }
    if (is_name(item, &table)) {
        sqlite3_stmt *name = statements[ADD_NAME];
        sqlite3_bind_int64(name, 1, (int64_t)table);
        if (!bind_bytes(name, 2, slice_skip(item->key, catalog_name_prefix().size)) || !run(name))
            return false;
        if (sqlite3_changes(sqlite3_db_handle(name)) > 0)
            return true;
    }
    sqlite3_stmt *property = statements[ADD_PROPERTY];
    return bind_bytes(property, 1, item->key) && bind_bytes(property, 2, item->value) &&
           run(property);
}

static bool add_stamp(sqlite3_stmt *statement, const struct catalog_stamp *stamp,
                      struct slice items)
{
    uint64_t fields[] = {stamp->store_id, stamp->anchor.tick, stamp->serial,
                         catalog_checksum(stamp, items)};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        sqlite3_bind_int64(statement, (int)i + 1, (int64_t)fields[i]);
    return run(statement);
}

static bool fill(sqlite3 *database, const struct catalog_stamp *stamp, struct slice items)
{
    char start[128];
    snprintf(start, sizeof start, "PRAGMA application_id = %d; PRAGMA user_version = %d; BEGIN",
             CATALOG_APPLICATION_ID, STORE_FORMAT_VERSION);
    bool good = sqlite3_exec(database, start, NULL, NULL, NULL) == SQLITE_OK &&
                sqlite3_exec(database, schema, NULL, NULL, NULL) == SQLITE_OK;
    sqlite3_stmt *statements[STATEMENT_COUNT] = {0};
    for (int i = 0; good && i < STATEMENT_COUNT; i++)
        good =
            sqlite3_prepare_v2(database, statement_texts[i], -1, &statements[i], NULL) == SQLITE_OK;
    good = good && add_stamp(statements[ADD_STAMP], stamp, items);
    for (struct change item; good && changes_next(&items, &item);)
        good = add_item(statements, &item);
    for (int i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(statements[i]);
    return good && sqlite3_exec(database, "COMMIT", NULL, NULL, NULL) == SQLITE_OK;
}

static int replace_file(struct io *io, struct slice image)
{
    struct io_file *file;
    int error = io_open(io, draft_path, IO_CREATE | IO_TRUNCATE, &file);
    if (!error)
        error = io_write(file, image.data, image.size, 0);
    if (!error)
        error = io_sync(file);
    io_close(file);
    if (!error)
        error = io_rename(io, draft_path, CATALOG_PATH);
    if (error)
        io_remove(io, draft_path);
    return error ? error : io_sync_folder(io, ".");
}

int catalog_save(struct io *io, const struct catalog_stamp *stamp, struct slice items)
{
    sqlite3 *database = NULL;
    uint8_t *image = NULL;
    sqlite3_int64 size = 0;
    if (sqlite3_open(":memory:", &database) == SQLITE_OK && fill(database, stamp, items))
        image = sqlite3_serialize(database, "main", &size, 0);
    if (!image)
        report(&io->reporter, REPORT_ERROR, "cannot build %s/" CATALOG_PATH ": %s", io->root,
               sqlite3_errmsg(database));
    sqlite3_close(database);
    int error = image ? replace_file(io, slice_of(image, (size_t)size)) : -ENOMEM;
    sqlite3_free(image);
    return error;
}
