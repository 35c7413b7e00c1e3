#include "bench/tpcc/session.h"

#include <stdarg.h>
#include <stdio.h>

struct record_name record_name(enum tpcc_table table, const char *format, ...)
{
    struct record_name name = {.table = table};
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(name.text, sizeof name.text, format, arguments);
    va_end(arguments);
    INVARIANT(length < RECORD_NAME_SIZE);
    return name;
}

void session_begin(struct session *session, const char *word)
{
    buffer_reset(&session->value);
    session->error = session->calls->begin(session, word);
}

static void ask(struct session *session, struct record *record, struct layout layout,
                bool is_optional, int (*call)(struct session *session, struct record *record))
{
    record->layout = layout;
    record->is_optional = is_optional;
    if (!session->error)
        session->error = call(session, record);
}

void session_get(struct session *session, struct record *record, struct layout layout,
                 struct record_name name)
{
    record->name = name;
    ask(session, record, layout, false, session->calls->get);
}

void session_get_optional(struct session *session, struct record *record, struct layout layout,
                          struct record_name name)
{
    record->name = name;
    ask(session, record, layout, true, session->calls->get);
}

void session_first(struct session *session, struct record *record, struct record_name folder)
{
    record->name = folder;
    ask(session, record, RAW_LAYOUT, true, session->calls->first);
}

void session_put_value(struct session *session, struct record_name name)
{
    if (!session->error)
        session->error = buffer_status(&session->value);
    if (!session->error)
        session->error = session->calls->put(session, &name, buffer_slice(&session->value));
    buffer_reset(&session->value);
}

void session_put(struct session *session, struct record_name name, struct layout layout,
                 const int64_t *numbers, const struct slice *texts)
{
    layout_append(&session->value, layout, numbers, texts);
    session_put_value(session, name);
}

void session_put_back(struct session *session, const struct record *record)
{
    session_put(session, record->name, record->layout, record->row.numbers, record->row.texts);
}

void session_del(struct session *session, struct record_name name)
{
    if (!session->error)
        session->error = session->calls->del(session, &name);
}

int session_wait(struct session *session)
{
    if (!session->error)
        session->error = session->calls->wait(session);
    return session->error;
}

int session_finish(struct session *session, int error)
{
    if (!error)
        error = session->error ? session->error : session->calls->commit(session);
    if (error)
        session->calls->abort(session);
    return error;
}

int session_blame(struct session *session, const struct record_name *name, const char *fault)
{
    return driver_fail(&session->connection, -EBADMSG, "%s/%s is %s",
                       session->tables->names[name->table], name->text, fault);
}

int session_deliver(struct session *session, struct record *record, const struct slice *bytes)
{
    record->found = bytes != NULL;
    if (!bytes)
        return record->is_optional ? 0 : session_blame(session, &record->name, "missing");
    if (bytes->size >= sizeof record->bytes)
        return session_blame(session, &record->name, "too long");
    *slice_copy(record->bytes, *bytes) = '\0';
    record->size = bytes->size;
    struct decoder decoder = record_decoder(record);
    return layout_take(&decoder, record->layout, &record->row)
               ? 0
               : session_blame(session, &record->name, "too short");
}
