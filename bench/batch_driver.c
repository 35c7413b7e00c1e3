/* Mode `batch`: a transaction is one write() to the client's own `.batch` handle, and one read() of
 * the replies, each of which is checked. */
#include <stdlib.h>

#include "bench/batch_handle.h"
#include "bench/mount_tables.h"

enum {
    MOST_LINES = 1024
};

/* The reply that a line should get, and where its result goes. */
struct expectation {
    enum {
        EXPECT_OK,
        EXPECT_RECORD,
        EXPECT_KEY,
        EXPECT_LISTING,
        EXPECT_SUM
    } kind;
    struct fetch *fetch;
    uint64_t *number;
    struct listing *listing;
};

struct batch_connection {
    struct connection connection;
    const struct mount_tables *tables;
    struct batch_handle handle;
    struct expectation expected[MOST_LINES];
    size_t line_count;
    bool is_open; /* the daemon has seen the transaction's start, but not its end */
};

static struct batch_connection *batch_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct batch_connection, connection);
}

static int batch_connect(struct database *database, struct connection **connection)
{
    struct batch_connection *batch = calloc(1, sizeof *batch);
    if (!batch)
        return -ENOMEM;
    batch->connection.driver = &batch_driver;
    batch->tables = mount_tables_of(database);
    int error = batch_handle_open(&batch->handle, batch->tables->point);
    if (error)
        free(batch);
    else
        *connection = &batch->connection;
    return error;
}

static void batch_disconnect(struct connection *connection)
{
    struct batch_connection *batch = batch_of(connection);
    batch_handle_close(&batch->handle);
    free(batch);
}

static struct expectation *start_line(struct batch_connection *batch, const char *text)
{
    INVARIANT(batch->line_count < MOST_LINES);
    struct expectation *expected = &batch->expected[batch->line_count++];
    expected->kind = EXPECT_OK;
    buffer_append_text(&batch->handle.request, text);
    return expected;
}

static int batch_begin(struct connection *connection, bool read_only)
{
    struct batch_connection *batch = batch_of(connection);
    batch->line_count = 0;
    start_line(batch, read_only ? "begin read-only\n" : "begin\n");
    return 0;
}

static int batch_get(struct connection *connection, size_t table, uint64_t key, struct fetch *fetch)
{
    struct batch_connection *batch = batch_of(connection);
    *start_line(batch, "get ") = (struct expectation){EXPECT_RECORD, .fetch = fetch};
    mount_tables_append_path(batch->tables, table, key, &batch->handle.request);
    buffer_append_byte(&batch->handle.request, '\n');
    return 0;
}

static int batch_put(struct connection *connection, size_t table, uint64_t key, struct slice value)
{
    struct batch_connection *batch = batch_of(connection);
    start_line(batch, "putn ");
    mount_tables_append_path(batch->tables, table, key, &batch->handle.request);
    buffer_printf(&batch->handle.request, " %zu\n", value.size);
    buffer_append_slice(&batch->handle.request, value);
    return 0;
}

static int batch_first(struct connection *connection, size_t table, uint64_t from, uint64_t *key)
{
    struct batch_connection *batch = batch_of(connection);
    *start_line(batch, "scan ") = (struct expectation){EXPECT_KEY, .number = key};
    buffer_printf(&batch->handle.request, "%s 1 ", batch->tables->names[table]);
    mount_tables_append_name(from, &batch->handle.request);
    buffer_append_byte(&batch->handle.request, '\n');
    return 0;
}

static int batch_scan(struct connection *connection, size_t table, uint64_t from,
                      struct listing *listing)
{
    struct batch_connection *batch = batch_of(connection);
    *start_line(batch, "scan ") = (struct expectation){EXPECT_LISTING, .listing = listing};
    buffer_printf(&batch->handle.request, "%s %zu ", batch->tables->names[table],
                  listing->capacity);
    mount_tables_append_name(from, &batch->handle.request);
    buffer_append_byte(&batch->handle.request, '\n');
    return 0;
}

static int batch_del(struct connection *connection, size_t table, uint64_t key)
{
    struct batch_connection *batch = batch_of(connection);
    start_line(batch, "del ");
    mount_tables_append_path(batch->tables, table, key, &batch->handle.request);
    buffer_append_byte(&batch->handle.request, '\n');
    return 0;
}

static int batch_add(struct connection *connection, size_t table, uint64_t key, unsigned amount,
                     uint64_t *sum)
{
    struct batch_connection *batch = batch_of(connection);
    *start_line(batch, "add ") = (struct expectation){EXPECT_SUM, .number = sum};
    mount_tables_append_path(batch->tables, table, key, &batch->handle.request);
    buffer_printf(&batch->handle.request, " %u\n", amount);
    return 0;
}

static int take_number(struct batch_handle *handle, uint64_t *number)
{
    struct slice line;
    int error = batch_handle_take_line(handle, &line);
    return error ? error : driver_parse_number(line, number);
}

static int take_key(struct batch_handle *handle, uint64_t *key)
{
    *key = UINT64_MAX;
    if (batch_handle_accept(handle, "ok 0\n"))
        return 0;
    return batch_handle_accept(handle, "ok 1\n") ? take_number(handle, key) : -EBADMSG;
}

static int take_listing(struct batch_handle *handle, struct listing *listing)
{
    if (batch_handle_take_count(handle, &listing->count) || listing->count > listing->capacity)
        return -EBADMSG;
    int error = 0;
    for (size_t i = 0; i < listing->count && !error; i++)
        error = take_number(handle, &listing->keys[i]);
    return error;
}

static int take_record(struct batch_handle *handle, struct fetch *fetch)
{
    fetch->found = false;
    if (batch_handle_accept(handle, "none\n"))
        return 0;
    size_t size;
    struct slice value;
    if (batch_handle_take_count(handle, &size) || batch_handle_take_bytes(handle, size, &value))
        return -EBADMSG;
    return driver_deliver(fetch, value);
}

static int take_reply(struct batch_handle *handle, const struct expectation *expected)
{
    switch (expected->kind) {
    case EXPECT_RECORD:
        return take_record(handle, expected->fetch);
    case EXPECT_KEY:
        return take_key(handle, expected->number);
    case EXPECT_LISTING:
        return take_listing(handle, expected->listing);
    case EXPECT_SUM:
        return batch_handle_accept(handle, "ok ") ? take_number(handle, expected->number)
                                                  : -EBADMSG;
    default:
        return batch_handle_accept(handle, "ok\n") ? 0 : -EBADMSG;
    }
}

static int exchange(struct batch_connection *batch)
{
    struct connection *connection = &batch->connection;
    int error = batch_handle_exchange(&batch->handle);
    if (error) {
        struct slice line = batch_handle_find_error(&batch->handle);
        return driver_fail(connection, error, "%.*s", (int)line.size, (const char *)line.data);
    }
    for (size_t i = 0; i < batch->line_count; i++) {
        error = take_reply(&batch->handle, &batch->expected[i]);
        if (error)
            return driver_fail(connection, error, "unexpected reply to line %zu", i + 1);
    }
    batch->line_count = 0;
    return batch->handle.replies.size ? driver_fail(connection, -EBADMSG, "too many replies") : 0;
}

static int batch_flush(struct connection *connection)
{
    struct batch_connection *batch = batch_of(connection);
    batch->is_open = true;
    return exchange(batch);
}

static int batch_commit(struct connection *connection)
{
    struct batch_connection *batch = batch_of(connection);
    start_line(batch, "commit\n");
    batch->is_open = false;
    return exchange(batch);
}

static void batch_abort(struct connection *connection)
{
    struct batch_connection *batch = batch_of(connection);
    buffer_reset(&batch->handle.request);
    if (!batch->is_open)
        return;
    batch->is_open = false;
    buffer_append_text(&batch->handle.request, "abort\n");
    /* It fails if the transaction already has. A broken handle shows at its next use. */
    UNUSED int error = batch_handle_exchange(&batch->handle);
}

const struct driver batch_driver = {
    .mode = "batch",
    .connect = batch_connect,
    .disconnect = batch_disconnect,
    .begin = batch_begin,
    .get = batch_get,
    .put = batch_put,
    .first = batch_first,
    .del = batch_del,
    .add = batch_add,
    .scan = batch_scan,
    .flush = batch_flush,
    .commit = batch_commit,
    .abort = batch_abort,
};
