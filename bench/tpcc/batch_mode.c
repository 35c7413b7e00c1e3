/* Mode `batch`: a transaction takes a write to `.batch` for each round of reads that depend on
 * earlier ones, and a last one with its changes and `commit`. Since its replies have been read, a
 * conflict is the client's to handle. */
#include <stdlib.h>

#include "bench/batch_handle.h"
#include "bench/tpcc/client.h"
#include "bench/tpcc/store.h"

/* A line whose reply has not been taken. Without a record that is `ok`. */
struct pending {
    struct record *record;
    bool is_scan;
};

struct batch_session {
    struct session session;
    struct batch_handle handle;
    bool is_open;
    struct pending pending[MOST_PENDING + 2];
    size_t pending_count;
};

static struct batch_session *batch_of(struct session *session)
{
    return CONTAINER_OF(session, struct batch_session, session);
}

static struct buffer *start_line(struct session *session, struct pending pending)
{
    struct batch_session *batch = batch_of(session);
    INVARIANT(batch->pending_count < COUNT_OF(batch->pending));
    batch->pending[batch->pending_count++] = pending;
    return &batch->handle.request;
}

static int batch_begin(struct session *session, const char *word)
{
    batch_of(session)->is_open = true;
    buffer_printf(start_line(session, (struct pending){0}), "begin %s\n", word ? word : "");
    return 0;
}

static int batch_get(struct session *session, struct record *record)
{
    buffer_printf(start_line(session, (struct pending){record, false}), "get %s/%s\n",
                  session->tables->names[record->name.table], record->name.text);
    return 0;
}

static int batch_first(struct session *session, struct record *record)
{
    buffer_printf(start_line(session, (struct pending){record, true}), "scan %s/%s 1\n",
                  session->tables->names[record->name.table], record->name.text);
    return 0;
}

static int batch_put(struct session *session, const struct record_name *name, struct slice value)
{
    struct buffer *request = start_line(session, (struct pending){0});
    buffer_printf(request, "putn %s/%s %zu\n", session->tables->names[name->table], name->text,
                  value.size);
    buffer_append_slice(request, value);
    return 0;
}

static int batch_del(struct session *session, const struct record_name *name)
{
    buffer_printf(start_line(session, (struct pending){0}), "del %s/%s\n",
                  session->tables->names[name->table], name->text);
    return 0;
}

static int take_reply(struct batch_session *batch, struct pending pending)
{
    struct batch_handle *handle = &batch->handle;
    size_t count = 0;
    struct slice bytes;
    if (!pending.record && batch_handle_accept(handle, "ok\n"))
        return 0;
    if (pending.record && batch_handle_accept(handle, pending.is_scan ? "ok 0\n" : "none\n"))
        return session_deliver(&batch->session, pending.record, NULL);
    if (!pending.record || batch_handle_take_count(handle, &count) ||
        (pending.is_scan ? batch_handle_take_line(handle, &bytes)
                         : batch_handle_take_bytes(handle, count, &bytes)))
        return driver_fail(&batch->session.connection, -EBADMSG, "an unexpected reply");
    return session_deliver(&batch->session, pending.record, &bytes);
}

static int batch_wait(struct session *session)
{
    struct batch_session *batch = batch_of(session);
    size_t count = batch->pending_count;
    batch->pending_count = 0;
    int error = count ? store_exchange(&session->connection, &batch->handle) : 0;
    for (size_t i = 0; i < count && !error; i++)
        error = take_reply(batch, batch->pending[i]);
    return error;
}

static int batch_commit(struct session *session)
{
    batch_of(session)->is_open = false;
    buffer_append_text(start_line(session, (struct pending){0}), "commit\n");
    return batch_wait(session);
}

/* If this fails, so does the next transaction. */
static void batch_abort(struct session *session)
{
    struct batch_session *batch = batch_of(session);
    if (batch->is_open) {
        buffer_append_text(&batch->handle.request, "abort\n");
        session->error = batch_handle_exchange(&batch->handle);
    }
    batch->is_open = false;
    batch->pending_count = 0;
}

static const struct session_calls calls = {
    .begin = batch_begin,
    .get = batch_get,
    .first = batch_first,
    .put = batch_put,
    .del = batch_del,
    .wait = batch_wait,
    .commit = batch_commit,
    .abort = batch_abort,
};

static int batch_connect(struct database *database, struct connection **connection)
{
    struct batch_session *batch = calloc(1, sizeof *batch);
    if (!batch)
        return -ENOMEM;
    batch->session.connection.driver = &batch_terminal.driver;
    batch->session.calls = &calls;
    batch->session.tables = mount_tables_of(database);
    int error = batch_handle_open(&batch->handle, batch->session.tables->point);
    if (error)
        free(batch);
    else
        *connection = &batch->session.connection;
    return error;
}

static void batch_disconnect(struct connection *connection)
{
    struct batch_session *batch = batch_of(session_of(connection));
    batch_handle_close(&batch->handle);
    buffer_free(&batch->session.value);
    free(batch);
}

const struct terminal_driver batch_terminal = {
    .driver = {.mode = "batch", .connect = batch_connect, .disconnect = batch_disconnect},
    .run = client_run,
    .load = store_load,
    .survey = store_survey,
};
