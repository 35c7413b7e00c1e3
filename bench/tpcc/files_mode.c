/* Mode `files`: a transaction is a view, and each access opens, reads or writes, and closes a file
 * in it. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "bench/tpcc/client.h"
#include "cli/message.h"
#include "cli/view.h"

struct files_session {
    struct session session;
    struct view view;
    bool is_open;
    char path[PATH_MAX]; /* of the last access */
};

static struct files_session *files_of(struct session *session)
{
    return CONTAINER_OF(session, struct files_session, session);
}

static int blame_path(struct session *session, int error)
{
    return error ? driver_fail(&session->connection, error, "%s", files_of(session)->path) : 0;
}

static int set_path(struct session *session, const struct record_name *name)
{
    struct files_session *files = files_of(session);
    int length = snprintf(files->path, sizeof files->path, "%s/%s/%s", files->view.path,
                          session->tables->names[name->table], name->text);
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

/* Returns a descriptor or an error. */
static int open_named(struct session *session, const struct record_name *name, int flags)
{
    int error = set_path(session, name);
    int fd = error ? -1 : open(files_of(session)->path, flags | O_CLOEXEC, 0666);
    return error ? error : fd < 0 ? last_error() : fd;
}

static int files_begin(struct session *session, const char *word)
{
    struct files_session *files = files_of(session);
    int error = view_begin(session->tables->point, &files->view);
    files->is_open = !error;
    if (error)
        return driver_fail(&session->connection, error, "reading .begin");
    return word ? view_control(&files->view, word) : 0;
}

static int files_get(struct session *session, struct record *record)
{
    int fd = open_named(session, &record->name, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? session_deliver(session, record, NULL) : blame_path(session, fd);
    uint8_t bytes[RECORD_BYTES_MAX];
    ssize_t length = read(fd, bytes, sizeof bytes);
    int error = length < 0 ? last_error() : 0;
    close(fd);
    return error ? blame_path(session, error)
                 : session_deliver(session, record, &(struct slice){bytes, length});
}

static int files_first(struct session *session, struct record *record)
{
    int error = set_path(session, &record->name);
    if (error)
        return error;
    DIR *folder = opendir(files_of(session)->path);
    if (!folder)
        return blame_path(session, last_error());
    const struct dirent *entry;
    do {
        errno = 0;
        entry = readdir(folder);
    } while (entry && entry->d_name[0] == '.');
    error = entry || !errno ? 0 : blame_path(session, last_error());
    struct slice name = slice_text(entry ? entry->d_name : "");
    if (!error)
        error = session_deliver(session, record, entry ? &name : NULL);
    closedir(folder);
    return error;
}

static int files_put(struct session *session, const struct record_name *name, struct slice value)
{
    int fd = open_named(session, name, O_WRONLY | O_CREAT | O_TRUNC);
    if (fd < 0)
        return blame_path(session, fd);
    ssize_t length = value.size ? write(fd, value.data, value.size) : 0;
    int error = length == (ssize_t)value.size ? 0 : length < 0 ? last_error() : -EIO;
    if (close(fd) < 0 && !error)
        error = last_error();
    return blame_path(session, error);
}

static int files_del(struct session *session, const struct record_name *name)
{
    int error = set_path(session, name);
    if (!error && unlink(files_of(session)->path) < 0)
        error = last_error();
    return blame_path(session, error);
}

static int files_wait(UNUSED struct session *session)
{
    return 0;
}

static int files_commit(struct session *session)
{
    const struct view *view = &files_of(session)->view;
    int error = view_control(view, "commit");
    if (error && error != -EBUSY)
        view_reason(view, session->connection.problem, sizeof session->connection.problem);
    return error;
}

static void files_abort(struct session *session)
{
    struct files_session *files = files_of(session);
    int error = files->is_open ? view_discard(&files->view) : 0;
    /* A daemon that is gone has taken its transactions with it. */
    if (error && error != -ENOTCONN && error != -ECONNABORTED)
        message_print_error(error, "cannot abort %s", files->view.path);
}

static const struct session_calls calls = {
    .begin = files_begin,
    .get = files_get,
    .first = files_first,
    .put = files_put,
    .del = files_del,
    .wait = files_wait,
    .commit = files_commit,
    .abort = files_abort,
};

static int files_connect(struct database *database, struct connection **connection)
{
    struct files_session *files = calloc(1, sizeof *files);
    if (!files)
        return -ENOMEM;
    files->session.connection.driver = &files_terminal.driver;
    files->session.calls = &calls;
    files->session.tables = mount_tables_of(database);
    *connection = &files->session.connection;
    return 0;
}

static void files_disconnect(struct connection *connection)
{
    struct files_session *files = files_of(session_of(connection));
    buffer_free(&files->session.value);
    free(files);
}

const struct terminal_driver files_terminal = {
    .driver = {.mode = "files", .connect = files_connect, .disconnect = files_disconnect},
    .run = client_run,
};
