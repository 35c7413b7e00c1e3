/* Mode `files`: a transaction is a view, and each access opens, reads or writes, and closes a file
 * in it, as a script would. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

#include "bench/mount_tables.h"
#include "cli/message.h"
#include "cli/view.h"

struct files_connection {
    struct connection connection;
    const struct mount_tables *tables;
    struct view view;
    struct buffer path; /* of the record last opened */
};

static struct files_connection *files_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct files_connection, connection);
}

static int files_connect(struct database *database, struct connection **connection)
{
    struct files_connection *files = calloc(1, sizeof *files);
    if (!files)
        return -ENOMEM;
    files->connection.driver = &files_driver;
    files->tables = mount_tables_of(database);
    *connection = &files->connection;
    return 0;
}

static void files_disconnect(struct connection *connection)
{
    struct files_connection *files = files_of(connection);
    buffer_free(&files->path);
    free(files);
}

static void files_abort(struct connection *connection)
{
    const struct view *view = &files_of(connection)->view;
    int error = view_discard(view);
    /* A daemon that is gone has taken its transactions with it. */
    if (error && error != -ENOTCONN && error != -ECONNABORTED)
        message_print_error(error, "cannot abort %s", view->path);
}

static int files_begin(struct connection *connection, bool read_only)
{
    struct files_connection *files = files_of(connection);
    int error = view_begin(files->tables->point, &files->view);
    if (error)
        return driver_fail(connection, error, "reading .begin");
    error = read_only ? view_control(&files->view, "read-only") : 0;
    if (error)
        files_abort(connection);
    return error;
}

/* Returns a descriptor or an error. */
static int open_record(struct files_connection *files, size_t table, uint64_t key, int flags)
{
    buffer_reset(&files->path);
    buffer_append_text(&files->path, files->view.path);
    buffer_append_byte(&files->path, '/');
    mount_tables_append_path(files->tables, table, key, &files->path);
    const char *path = buffer_text(&files->path);
    if (buffer_status(&files->path))
        return -ENOMEM;
    int fd = open(path, flags | O_CLOEXEC, 0666);
    return fd < 0 ? last_error() : fd;
}

static int blame_record(struct files_connection *files, int error)
{
    return error ? driver_fail(&files->connection, error, "%s", buffer_text(&files->path)) : 0;
}

/* Asks for one byte more than fits, so that a single call also shows where the record ends. */
static int read_record(int fd, struct fetch *fetch)
{
    char excess;
    struct iovec parts[] = {{fetch->data, fetch->capacity}, {&excess, 1}};
    ssize_t length = readv(fd, parts, COUNT_OF(parts));
    if (length < 0)
        return last_error();
    fetch->size = length;
    fetch->found = true;
    return fetch->size > fetch->capacity ? -EMSGSIZE : 0;
}

static int files_get(struct connection *connection, size_t table, uint64_t key, struct fetch *fetch)
{
    struct files_connection *files = files_of(connection);
    fetch->found = false;
    int fd = open_record(files, table, key, O_RDONLY);
    if (fd < 0)
        return fd == -ENOENT ? 0 : blame_record(files, fd);
    int error = read_record(fd, fetch);
    close(fd);
    return blame_record(files, error);
}

static int files_put(struct connection *connection, size_t table, uint64_t key, struct slice value)
{
    struct files_connection *files = files_of(connection);
    int fd = open_record(files, table, key, O_WRONLY | O_CREAT | O_TRUNC);
    if (fd < 0)
        return blame_record(files, fd);
    int error = 0;
    ssize_t length = write(fd, value.data, value.size);
    if (length != (ssize_t)value.size)
        error = length < 0 ? last_error() : -EIO;
    if (close(fd) < 0 && !error)
        error = last_error();
    return blame_record(files, error);
}

static int read_keys(DIR *folder, uint64_t from, struct listing *listing)
{
    for (listing->count = 0; listing->count < listing->capacity;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry)
            return -errno;
        if (entry->d_name[0] == '.')
            continue;
        uint64_t key;
        if (driver_parse_number(slice_of(entry->d_name, strlen(entry->d_name)), &key))
            return -EBADMSG;
        if (key >= from)
            listing->keys[listing->count++] = key;
    }
    return 0;
}

/* A folder cannot be listed from a given name on, so this reads past all that come before. */
static int files_scan(struct connection *connection, size_t table, uint64_t from,
                      struct listing *listing)
{
    struct files_connection *files = files_of(connection);
    char path[PATH_MAX];
    int error = path_join(path, files->view.path, files->tables->names[table]);
    if (error)
        return error;
    DIR *folder = opendir(path);
    if (!folder)
        return driver_fail(connection, last_error(), "%s", path);
    error = read_keys(folder, from, listing);
    closedir(folder);
    return error ? driver_fail(connection, error, "%s", path) : 0;
}

static int files_flush(UNUSED struct connection *connection)
{
    return 0;
}

static int files_commit(struct connection *connection)
{
    const struct view *view = &files_of(connection)->view;
    int error = view_control(view, "commit");
    if (error && error != -EBUSY)
        view_reason(view, connection->problem, sizeof connection->problem);
    return error;
}

const struct driver files_driver = {
    .mode = "files",
    .connect = files_connect,
    .disconnect = files_disconnect,
    .begin = files_begin,
    .get = files_get,
    .put = files_put,
    .scan = files_scan,
    .flush = files_flush,
    .commit = files_commit,
    .abort = files_abort,
};
