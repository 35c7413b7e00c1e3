#include <limits.h>

#include "catalog/catalog_sql.h"

enum {
    USER_VERSION_OFFSET = 60, /* in an SQLite file */
};

struct loading {
    struct io *io;
    sqlite3 *database;
    struct catalog_stamp *stamp;
    struct buffer *items;
    uint64_t checksum;
};

typedef int row_reader(struct loading *loading, sqlite3_stmt *row);

static int damaged(struct loading *loading, const char *reason)
{
    return io_damaged(loading->io, CATALOG_PATH, 0, "%s", reason);
}

static struct slice column_bytes(sqlite3_stmt *row, int column)
{
    const void *data = sqlite3_column_blob(row, column);
    return slice_of(data, data ? (size_t)sqlite3_column_bytes(row, column) : 0);
}

static int query(struct loading *loading, const char *text, row_reader *read)
{
    sqlite3_stmt *row = NULL;
    int error = 0;
    int status = sqlite3_prepare_v2(loading->database, text, -1, &row, NULL);
    while (row && !error && (status = sqlite3_step(row)) == SQLITE_ROW)
        error = read(loading, row);
    sqlite3_finalize(row);
    if (error || status == SQLITE_DONE)
        return error;
    return status == SQLITE_NOMEM ? -ENOMEM : damaged(loading, sqlite3_errstr(status));
}

static int read_application(struct loading *loading, sqlite3_stmt *row)
{
    if (sqlite3_column_int(row, 0) == CATALOG_APPLICATION_ID)
        return 0;
    return damaged(loading, "it is not the catalog of a tandemfs store");
}

static int read_version(struct loading *loading, sqlite3_stmt *row)
{
    return io_check_version(loading->io, CATALOG_PATH, USER_VERSION_OFFSET,
                            (uint32_t)sqlite3_column_int(row, 0), STORE_FORMAT_VERSION);
}

static int read_stamp(struct loading *loading, sqlite3_stmt *row)
{
    loading->stamp->store_id = (uint64_t)sqlite3_column_int64(row, 0);
    loading->stamp->anchor.tick = (uint64_t)sqlite3_column_int64(row, 1);
    loading->stamp->serial = (uint64_t)sqlite3_column_int64(row, 2);
    loading->checksum = (uint64_t)sqlite3_column_int64(row, 3);
    return 0;
}

static int add_item(struct loading *loading, struct slice key, struct slice value)
{
    if (key.size == 0 || key.size > ENGINE_KEY_MAX || key.size + value.size > ENGINE_ITEM_MAX)
        return damaged(loading, "a row has the wrong size");
    changes_append(loading->items, &(struct change){key, value, false});
    return buffer_status(loading->items);
}

static int read_name(struct loading *loading, sqlite3_stmt *row)
{
    struct slice name = column_bytes(row, 1);
    if (name.size > NAME_MAX)
        return damaged(loading, "a table's name is too long");
    uint8_t key[ENGINE_KEY_MAX], value[CATALOG_NAME_VALUE_MAX];
    uint8_t *key_end = slice_copy(slice_copy(key, catalog_name_prefix()), name);
    return add_item(loading, slice_of(key, key_end - key),
                    catalog_name_value(value, (uint64_t)sqlite3_column_int64(row, 0)));
}

static int read_route(struct loading *loading, sqlite3_stmt *row)
{
    struct slice engine = column_bytes(row, 1);
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    for (int route = 0; route < CATALOG_ROUTE_COUNT; route++) {
        uint8_t value = (uint8_t)route;
        if (slice_equal(engine, slice_text(catalog_route_name(value))))
            return add_item(loading, catalog_route_key(key, (uint64_t)sqlite3_column_int64(row, 0)),
                            slice_of(&value, 1));
    }
    return damaged(loading, "a table's engine is unknown");
}

static int read_property(struct loading *loading, sqlite3_stmt *row)
{
    return add_item(loading, column_bytes(row, 0), column_bytes(row, 1));
}

static int read_database(struct loading *loading)
{
    static const struct {
        const char *text;
        row_reader *read;
    } steps[] = {
        {"PRAGMA application_id", read_application},
        {"PRAGMA user_version", read_version},
        {"SELECT id, anchor, serial, checksum FROM store", read_stamp},
        {"SELECT id, name FROM tables WHERE name NOT NULL", read_name},
        {"SELECT id, engine FROM tables WHERE engine NOT NULL", read_route},
        {"SELECT key, value FROM properties", read_property},
    };
    int error = 0;
    for (size_t i = 0; !error && i < COUNT_OF(steps); i++)
        error = query(loading, steps[i].text, steps[i].read);
    if (!error &&
        loading->checksum != catalog_checksum(loading->stamp, buffer_slice(loading->items)))
        error = damaged(loading, "the checksum of its rows is wrong");
    return error;
}

static int read_image(struct io *io, struct buffer *image)
{
    struct io_file *file;
    uint64_t size = 0;
    int error = io_open(io, CATALOG_PATH, IO_READ_ONLY, &file);
    if (!error)
        error = io_size(file, &size);
    if (!error)
        error = buffer_extend(image, size) ? io_read(file, image->data, size, 0) : -ENOMEM;
    io_close(file);
    return error;
}

int catalog_load(struct io *io, struct catalog_stamp *stamp, struct buffer *items)
{
    struct loading loading = {.io = io, .stamp = stamp, .items = items};
    struct buffer image = {0};
    *stamp = (struct catalog_stamp){0};
    int error = read_image(io, &image);
    if (!error &&
        (sqlite3_open(":memory:", &loading.database) != SQLITE_OK ||
         sqlite3_deserialize(loading.database, "main", image.data, (int64_t)image.size,
                             (int64_t)image.size, SQLITE_DESERIALIZE_READONLY) != SQLITE_OK))
        error = -ENOMEM;
    if (!error)
        error = read_database(&loading);
    sqlite3_close(loading.database);
    buffer_free(&image);
    return error;
}
