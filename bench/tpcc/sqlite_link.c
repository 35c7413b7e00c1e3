#include "bench/tpcc/sqlite_link.h"

/* A transaction writes some dozens of pages, so the default of a checkpoint every 1,000 would slow
 * it. This one is as far apart as the mount's. */
#define SETTINGS                         \
    "PRAGMA busy_timeout = 10000;"       \
    "PRAGMA synchronous = FULL;"         \
    "PRAGMA cache_size = -262144;"       \
    "PRAGMA wal_autocheckpoint = 16384;" \
    "PRAGMA temp_store = MEMORY;"

static void note(struct link *link, int code)
{
    if (link->error || code == SQLITE_OK || code == SQLITE_DONE || code == SQLITE_ROW)
        return;
    int error = code == SQLITE_BUSY    ? -EBUSY
                : code == SQLITE_NOMEM ? -ENOMEM
                : code == SQLITE_FULL  ? -ENOSPC
                                       : -EIO;
    link->error = driver_fail(&link->connection, error, "SQLite: %s", sqlite3_errmsg(link->handle));
}

static void drop_current(struct link *link)
{
    sqlite3_reset(link->current);
    link->current = NULL;
}

void link_script(struct link *link, const char *text)
{
    drop_current(link);
    if (!link->error)
        note(link, sqlite3_exec(link->handle, text, NULL, NULL, NULL));
}

int link_open(struct link *link, const char *file)
{
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    note(link, sqlite3_open_v2(file, &link->handle, flags, NULL));
    link_script(link, SETTINGS);
    return link->error;
}

void link_close(struct link *link)
{
    for (size_t i = 0; i < MOST_STATEMENTS; i++)
        sqlite3_finalize(link->statements[i].prepared);
    sqlite3_close(link->handle);
}

static sqlite3_stmt *prepare(struct link *link, const char *text)
{
    size_t at = 0;
    while (link->statements[at].text && link->statements[at].text != text)
        at++;
    INVARIANT(at + 1 < MOST_STATEMENTS);
    link->statements[at].text = text;
    sqlite3_stmt **prepared = &link->statements[at].prepared;
    if (!*prepared)
        note(link,
             sqlite3_prepare_v3(link->handle, text, -1, SQLITE_PREPARE_PERSISTENT, prepared, NULL));
    return *prepared;
}

void link_start(struct link *link, const char *text, struct parameters parameters)
{
    drop_current(link);
    link->current = link->error ? NULL : prepare(link, text);
    int place = 1;
    for (size_t i = 0; i < parameters.number_count && !link->error; i++)
        note(link, sqlite3_bind_int64(link->current, place++, parameters.numbers[i]));
    for (size_t i = 0; i < parameters.text_count && !link->error; i++)
        note(link, sqlite3_bind_text(link->current, place++, (const char *)parameters.texts[i].data,
                                     (int)parameters.texts[i].size, SQLITE_STATIC));
}

static struct slice show_column(struct link *link, int column)
{
    const unsigned char *text = sqlite3_column_text(link->current, column);
    size_t size =
        min_u64(sqlite3_column_bytes(link->current, column), SCREEN_SIZE - link->screen_used);
    uint8_t *copy = link->screen + link->screen_used;
    slice_copy(copy, slice_of(text, size));
    link->screen_used += size;
    return slice_of(copy, size);
}

bool link_next(struct link *link, struct row *row)
{
    int code = link->error ? SQLITE_DONE : sqlite3_step(link->current);
    note(link, code);
    size_t numbers = 0, texts = 0;
    for (int i = 0; code == SQLITE_ROW && i < sqlite3_column_count(link->current); i++) {
        INVARIANT(numbers < MOST_NUMBERS && texts < MOST_TEXTS);
        if (sqlite3_column_type(link->current, i) == SQLITE_TEXT)
            row->texts[texts++] = show_column(link, i);
        else
            row->numbers[numbers++] = sqlite3_column_int64(link->current, i);
    }
    return code == SQLITE_ROW;
}

void link_execute(struct link *link, const char *text, struct parameters parameters)
{
    link_start(link, text, parameters);
    if (!link->error)
        note(link, sqlite3_step(link->current));
}

struct row link_fetch(struct link *link, const char *text, struct parameters parameters)
{
    struct row row = {0};
    link_start(link, text, parameters);
    if (!link_next(link, &row) && !link->error)
        link->error = driver_fail(&link->connection, -EBADMSG, "SQLite has no row for %s", text);
    return row;
}

/* SQLite has one writer at a time. Queueing here is faster than its busy handler's sleeps. */
void link_begin(struct link *link, bool read_only)
{
    link->error = 0;
    link->screen_used = 0;
    if (!read_only)
        pthread_mutex_lock(link->writer);
    link_execute(link, read_only ? "BEGIN" : "BEGIN IMMEDIATE", (struct parameters){0});
}

int link_finish(struct link *link, bool read_only, bool commits)
{
    link_execute(link, commits ? "COMMIT" : "ROLLBACK", (struct parameters){0});
    drop_current(link);
    if (!sqlite3_get_autocommit(link->handle))
        sqlite3_exec(link->handle, "ROLLBACK", NULL, NULL, NULL);
    if (!read_only)
        pthread_mutex_unlock(link->writer);
    return link->error;
}
