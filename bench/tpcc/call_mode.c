/* Mode `call`: a transaction is one write of a `call` to `.batch`, and one read of its result. The
 * daemon reruns it after a conflict. Restock alone commits in a second write, after its result has
 * been read, so that it has one try as in the other modes. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "bench/tpcc/procedures.h"
#include "bench/tpcc/store.h"

struct caller_connection {
    struct connection connection;
    const struct mount_tables *tables;
    struct batch_handle handle;
};

static struct caller_connection *caller_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct caller_connection, connection);
}

static void append_arguments(const struct request *request, struct buffer *line)
{
    int w = request->warehouse, d = request->district;
    const char *name = request->customer ? "-" : request->last_name;
    switch (request->kind) {
    case DO_NEW_ORDER:
        buffer_printf(line, " %d %d %d %" PRId64, w, d, request->customer, request->date);
        for (int i = 0; i < request->wish_count; i++) {
            const struct wish *wish = &request->wishes[i];
            buffer_printf(line, " %d %d %d", wish->item, wish->warehouse, wish->quantity);
        }
        break;
    case DO_PAYMENT:
        buffer_printf(line, " %d %d %d %d %d %s %d %" PRId64, w, d, request->customer_warehouse,
                      request->customer_district, request->customer, name, request->amount,
                      request->date);
        break;
    case DO_ORDER_STATUS:
        buffer_printf(line, " %d %d %d %s", w, d, request->customer, name);
        break;
    case DO_DELIVERY:
        buffer_printf(line, " %d %d %" PRId64, w, request->carrier, request->date);
        break;
    case DO_STOCK_LEVEL:
        buffer_printf(line, " %d %d %d", w, d, request->threshold);
        break;
    default:
        buffer_printf(line, " %d %d %d %d", request->region, request->suppliers,
                      request->scale->suppliers, request->scale->warehouses);
    }
}

static int take_result(struct caller_connection *caller, bool has_begun, struct reply *reply)
{
    struct batch_handle *handle = &caller->handle;
    size_t size;
    struct slice result;
    if ((has_begun && !batch_handle_accept(handle, "ok\n")) ||
        batch_handle_take_count(handle, &size) || size < sizeof reply->figures ||
        batch_handle_take_bytes(handle, size, &result))
        return driver_fail(&caller->connection, -EBADMSG, "an unexpected reply");
    for (size_t i = 0; i < REPLY_FIGURES; i++)
        reply->figures[i] = (int64_t)get_u64(result.data + i * sizeof(uint64_t));
    return 0;
}

static int call_run(struct connection *connection, const struct request *request,
                    struct reply *reply)
{
    struct caller_connection *caller = caller_of(connection);
    struct buffer *lines = &caller->handle.request;
    const char *word = request_is_read_only(request) ? "read-only" : request->level;
    if (word)
        buffer_printf(lines, "begin %s\n", word);
    buffer_append_text(lines, "call ");
    procedures_append_name(caller->tables, request->kind, lines);
    append_arguments(request, lines);
    buffer_append_text(lines, request_is_read_only(request) ? "\ncommit\n" : "\n");
    int error = store_exchange(connection, &caller->handle);
    if (error == -ECANCELED && strstr(connection->problem, UNUSED_ITEM)) {
        connection->problem[0] = '\0';
        reply->rolled_back = true;
        return 0;
    }
    if (!error)
        error = take_result(caller, word != NULL, reply);
    if (error || request->kind != DO_RESTOCK)
        return error;
    buffer_append_text(lines, "commit\n");
    return store_exchange(connection, &caller->handle);
}

static int call_connect(struct database *database, struct connection **connection)
{
    struct caller_connection *caller = calloc(1, sizeof *caller);
    if (!caller)
        return -ENOMEM;
    caller->connection.driver = &call_terminal.driver;
    caller->tables = mount_tables_of(database);
    int error = batch_handle_open(&caller->handle, caller->tables->point);
    if (error)
        free(caller);
    else
        *connection = &caller->connection;
    return error;
}

static void call_disconnect(struct connection *connection)
{
    struct caller_connection *caller = caller_of(connection);
    batch_handle_close(&caller->handle);
    free(caller);
}

const struct terminal_driver call_terminal = {
    .driver = {.mode = "call", .connect = call_connect, .disconnect = call_disconnect},
    .run = call_run,
};
