/* What the machine allows: probes of an empty FUSE daemon and of the bare disk, which run in place
 * of a workload's transactions. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench/empty_daemon.h"
#include "bench/peer.h"
#include "bench/record.h"
#include "cli/message.h"

enum {
    /* About what a read-only transaction of `micro` sends and gets. */
    REQUEST_SIZE = 400,
    REPLY_SIZE = 2400,
    BLOCK_SIZE = 4096,
    LOG_BLOCKS = 1024,
};

struct ceiling {
    struct database database;
    char folder[PATH_MAX];
    char point[PATH_MAX];
    char log[PATH_MAX];
    struct empty_daemon daemon;
    _Atomic unsigned files_taken;
    _Atomic unsigned blocks_written;
};

struct prober {
    struct connection connection;
    struct ceiling *ceiling;
    char path[PATH_MAX];
    int fd;
    _Alignas(BLOCK_SIZE) char block[BLOCK_SIZE];
};

static struct prober *prober_of(struct connection *connection)
{
    return CONTAINER_OF(connection, struct prober, connection);
}

static int expect(ssize_t length, size_t wanted)
{
    if (length < 0)
        return last_error();
    return (size_t)length == wanted ? 0 : -EIO;
}

/* The kernel lets one write at a time into a file of FUSE, so each client has its own. */
static int open_own_file(struct prober *prober)
{
    char name[16];
    snprintf(name, sizeof name, "%u", prober->ceiling->files_taken++);
    int error = path_join(prober->path, prober->ceiling->point, name);
    if (error)
        return error;
    prober->fd = open(prober->path, O_RDWR | O_CLOEXEC);
    return prober->fd < 0 ? last_error() : 0;
}

/* Some file systems have no O_DIRECT. */
static int open_log(struct prober *prober)
{
    prober->fd = open(prober->ceiling->log, O_WRONLY | O_DSYNC | O_DIRECT | O_CLOEXEC);
    if (prober->fd < 0 && errno == EINVAL)
        prober->fd = open(prober->ceiling->log, O_WRONLY | O_DSYNC | O_CLOEXEC);
    return prober->fd < 0 ? last_error() : 0;
}

static int connect_with(int (*open_file)(struct prober *prober), struct database *database,
                        struct connection **connection)
{
    struct prober *prober = aligned_alloc(BLOCK_SIZE, sizeof *prober);
    if (!prober)
        return -ENOMEM;
    *prober = (struct prober){.ceiling = CONTAINER_OF(database, struct ceiling, database)};
    memset(prober->block, 'x', BLOCK_SIZE);
    int error = open_file(prober);
    if (error)
        free(prober);
    else
        *connection = &prober->connection;
    return error;
}

static int connect_to_daemon(struct database *database, struct connection **connection)
{
    return connect_with(open_own_file, database, connection);
}

static int connect_to_disk(struct database *database, struct connection **connection)
{
    return connect_with(open_log, database, connection);
}

static void disconnect(struct connection *connection)
{
    close(prober_of(connection)->fd);
    free(prober_of(connection));
}

static int make_request(struct connection *connection)
{
    struct prober *prober = prober_of(connection);
    return expect(pread(prober->fd, prober->block, RECORD_SIZE, 0), RECORD_SIZE);
}

static int write_then_read(struct connection *connection)
{
    struct prober *prober = prober_of(connection);
    int error = expect(pwrite(prober->fd, prober->block, REQUEST_SIZE, 0), REQUEST_SIZE);
    return error ? error : expect(pread(prober->fd, prober->block, REPLY_SIZE, 0), REPLY_SIZE);
}

static int open_read_close(struct connection *connection)
{
    struct prober *prober = prober_of(connection);
    int fd = open(prober->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    int error = expect(read(fd, prober->block, RECORD_SIZE), RECORD_SIZE);
    close(fd);
    return error;
}

static int write_block(struct connection *connection)
{
    struct prober *prober = prober_of(connection);
    off_t block = prober->ceiling->blocks_written++ % LOG_BLOCKS;
    return expect(pwrite(prober->fd, prober->block, BLOCK_SIZE, block * BLOCK_SIZE), BLOCK_SIZE);
}

#define PROBE(name, connector, function)                                                      \
    &(const struct driver)                                                                    \
    {                                                                                         \
        .mode = (name), .connect = (connector), .disconnect = disconnect, .probe = (function) \
    }

static const struct driver *const probes[] = {
    PROBE("one", connect_to_daemon, make_request),
    PROBE("pair", connect_to_daemon, write_then_read),
    PROBE("open", connect_to_daemon, open_read_close),
    PROBE("disk", connect_to_disk, write_block),
    NULL,
};

/* Every block is written beforehand, so that a sync has no metadata to wait for. */
static int make_log(const char *path)
{
    static const char zeros[BLOCK_SIZE];
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return last_error();
    int error = 0;
    for (size_t i = 0; i < LOG_BLOCKS && !error; i++)
        error = expect(write(fd, zeros, BLOCK_SIZE), BLOCK_SIZE);
    if (!error && fsync(fd) < 0)
        error = last_error();
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
    return error;
}

static int furnish(struct ceiling *ceiling)
{
    int error = path_join(ceiling->log, ceiling->folder, "log");
    if (!error)
        error = path_join(ceiling->point, ceiling->folder, "empty");
    if (!error)
        error = make_log(ceiling->log);
    if (!error && mkdir(ceiling->point, 0700) < 0)
        error = last_error();
    if (error)
        return MESSAGE_FAIL(error, "cannot prepare the probes in %s", ceiling->folder);
    return empty_daemon_start(&ceiling->daemon, ceiling->point);
}

/* A daemon that was killed has left its mount. */
static int destroy(struct database *database)
{
    struct ceiling *ceiling = CONTAINER_OF(database, struct ceiling, database);
    if (ceiling->daemon.pid)
        empty_daemon_stop(&ceiling->daemon);
    struct mount mount = {0};
    int error = path_copy(mount.point, ceiling->point);
    if (!error && mounts_is_dead(&mount))
        error = mounts_detach(&mount, true);
    if (!error)
        error = peer_remove_folder(ceiling->folder);
    free(ceiling);
    return error;
}

static int create(const struct site *site, UNUSED const struct schema *schema,
                  struct database **database)
{
    struct ceiling *ceiling = calloc(1, sizeof *ceiling);
    if (!ceiling)
        return MESSAGE_FAIL(-ENOMEM, "cannot prepare the probes");
    ceiling->database.system = &ceiling_system;
    int error = peer_make_folder(site, "the probes", ceiling->folder);
    if (error) {
        free(ceiling);
        return error;
    }
    error = furnish(ceiling);
    if (error)
        destroy(&ceiling->database);
    else
        *database = &ceiling->database;
    return error;
}

const struct system ceiling_system = {
    .name = "ceiling",
    .probes = probes,
    .create = create,
    .destroy = destroy,
};
