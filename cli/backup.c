/* tandemfs backup: copies one snapshot of a mounted store into a new store. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backup/backup.h"
#include "base/clock.h"
#include "cli/command.h"
#include "cli/destination.h"
#include "cli/interrupt.h"
#include "cli/members.h"
#include "cli/message.h"
#include "cli/mounts.h"

#define PROGRESS_PAUSE (100 * MILLISECOND)

/* The mount's `.backup`. */
struct stream {
    char path[PATH_MAX];
    int descriptor;
    uint64_t done;
    bool on_terminal;
    uint64_t next_progress; /* clock_steady() */
};

static int show_progress(struct stream *stream)
{
    if (stream->on_terminal && clock_steady() >= stream->next_progress) {
        stream->next_progress = clock_steady() + PROGRESS_PAUSE;
        message_status("copying: %" PRIu64 " MiB", stream->done / MIB);
    }
    return interrupt_pending() ? -EINTR : 0;
}

static int read_stream(void *context, uint8_t *bytes, size_t size)
{
    struct stream *stream = context;
    for (size_t filled = 0; filled < size;) {
        ssize_t count = read(stream->descriptor, bytes + filled, size - filled);
        if (count < 0 && (errno == ETIMEDOUT || errno == ESTALE))
            return MESSAGE_REFUSE(-ECANCELED,
                                  "the snapshot of %s has ended, since the member lost etcd or "
                                  "took a new copy; try again",
                                  stream->path);
        if (count < 0)
            return MESSAGE_FAIL(last_error(), "cannot read %s", stream->path);
        if (count == 0)
            return -ENODATA;
        filled += (size_t)count;
    }
    stream->done += size;
    return show_progress(stream);
}

static int open_stream(struct stream *stream, const struct mount *mount)
{
    *stream = (struct stream){.descriptor = -1, .on_terminal = isatty(STDERR_FILENO)};
    int error = path_join(stream->path, mount->point, ".backup");
    if (!error && (stream->descriptor = open(stream->path, O_RDONLY | O_CLOEXEC)) < 0)
        error = last_error();
    if (error == -EACCES)
        return MESSAGE_REFUSE(error, "only root and the user who mounted %s may back it up",
                              mount->point);
    return error ? MESSAGE_FAIL(error, "cannot open %s", stream->path) : 0;
}

/* By device, as a bind mount shows the same files under another path. */
static bool lies_in_mount(const char *path, const struct mount *mount)
{
    char nearest[PATH_MAX];
    struct stat ours, theirs;
    if (path_copy(nearest, path) || stat(mount->point, &theirs) < 0)
        return false;
    while (stat(nearest, &ours) < 0) {
        if (strcmp(nearest, "/") == 0)
            return false;
        path_to_parent(nearest);
    }
    return ours.st_dev == theirs.st_dev;
}

static void show_message(UNUSED void *context, UNUSED enum report_level level, const char *message)
{
    message_print("%s", message);
}

static int copy(struct stream *stream, struct destination *destination, hot_time *anchor)
{
    interrupt_defer();
    int error = destination_claim(destination, (struct reporter){show_message, NULL});
    if (error)
        return error;
    error = backup_write(destination->io, (struct backup_source){stream->path, read_stream, stream},
                         (struct backup_options){0}, anchor);
    if (stream->on_terminal)
        message_status("%s", "");
    destination_release(destination, !error);
    if (!error)
        return 0;
    message_print_error(error, "no backup was made in %s", destination->path);
    interrupt_obey();
    return error;
}

static int back_up(const char *point, const char *given)
{
    struct mount mount;
    struct destination destination;
    int error = mounts_find_live(point, &mount);
    if (!error)
        error = destination_resolve(&destination, given, mount.store);
    if (error)
        return error;
    if (lies_in_mount(destination.path, &mount))
        return MESSAGE_REFUSE(-EINVAL, "%s is inside the mount; name a folder outside it", given);
    struct stream stream;
    error = open_stream(&stream, &mount);
    if (error)
        return error;
    bool of_replica = members_is_replica(mount.point);
    hot_time anchor;
    error = copy(&stream, &destination, &anchor);
    close(stream.descriptor);
    if (!error)
        printf("%s holds the store as of commit %" PRIu64 "\n", given, anchor.tick);
    if (!error && of_replica)
        message_print("%s is a replica, so the primary may have had later commits", point);
    return error;
}

static int backup_main(int argc, char **argv)
{
    static const struct option options[] = {{0}};
    if (command_next_option(argc, argv, ":", options) || command_expect_operands(argc, argv, 2))
        return command_usage(&backup_command);
    return command_status(back_up(argv[optind], argv[optind + 1]));
}

const struct command backup_command = {
    .name = "backup",
    .arguments = "MNT DEST",
    .summary = "Copy one snapshot of a mounted store into a new store",
    .help = "Makes a store in DEST, a new or empty folder, with every commit that was\n"
            "acknowledged before the command began. Work in MNT goes on meanwhile.\n"
            "To restore, mount DEST or a copy of it. An interrupted backup does not mount.\n"
            "A replica gives the commits that it has applied. The copy is in no cluster.\n",
    .main = backup_main,
};
