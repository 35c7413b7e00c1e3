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
    [ADD_NAME] = "INSERT INTO tables (id, name) VALUES (?, ?)",
    [ADD_ROUTE] = "UPDATE tables SET engine = ?2 WHERE id = ?1",
    [ADD_PROPERTY] = "INSERT INTO properties VALUES (?, ?)",
};

static bool run(sqlite3_stmt *statement)
{
    bool done = sqlite3_step(statement) == SQLITE_DONE;
    return sqlite3_reset(statement) == SQLITE_OK && done;
}

static void bind_bytes(sqlite3_stmt *statement, int index, struct slice bytes)
{
    sqlite3_bind_blob(statement, index, bytes.data, (int)bytes.size, SQLITE_STATIC);
}

/* Names sort before routes, so a route finds its row. */
static bool add_item(sqlite3_stmt *const *statements, const struct change *item)
{
    sqlite3_stmt *statement = statements[ADD_PROPERTY];
    if (slice_starts_with(item->key, catalog_name_prefix())) {
        struct decoder value = {.rest = slice_skip(item->value, 1)};
        statement = statements[ADD_NAME];
        sqlite3_bind_int64(statement, 1, (int64_t)take_varint(&value));
        bind_bytes(statement, 2, slice_skip(item->key, catalog_name_prefix().size));
    } else if (item->key.data[1] == CATALOG_ROUTE_TAG) {
        statement = statements[ADD_ROUTE];
        sqlite3_bind_int64(statement, 1, (int64_t)key_table(slice_skip(item->key, 2)));
        sqlite3_bind_text(statement, 2, engine_name(item->value.data[0]), -1, SQLITE_STATIC);
    } else {
        bind_bytes(statement, 1, item->key);
        bind_bytes(statement, 2, item->value);
    }
    return run(statement);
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
