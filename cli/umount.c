/* tandemfs umount: unmounts, and waits for the daemon to exit. */
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/counters.h"
#include "cli/message.h"
#include "cli/mounts.h"

enum {
    WAIT_IN_SILENCE_MILLISECONDS = 10 * 1000
};

/* Returns a descriptor that becomes readable when the daemon has exited, or an error. */
static int watch_daemon(const struct mount *mount)
{
    json_t *counters;
    int error = counters_read(mount->point, &counters);
    if (error)
        return error;
    uint64_t pid;
    error = counters_get(counters, "pid", &pid);
    json_decref(counters);
    if (error)
        return error;
    int watch = (int)syscall(SYS_pidfd_open, (pid_t)pid, 0);
    return watch < 0 ? last_error() : watch;
}

static int await_exit(int watch, const struct mount *mount)
{
    struct pollfd exited = {.fd = watch, .events = POLLIN};
    int count = poll(&exited, 1, WAIT_IN_SILENCE_MILLISECONDS);
    if (count == 0) {
        message_print("waiting for the daemon to close the store %s", mount->store);
        count = poll(&exited, 1, -1);
    }
    return count < 0 ? MESSAGE_FAIL(last_error(), "cannot wait for the daemon") : 0;
}

static int unmount(const char *given)
{
    struct mount mount;
    int error = mounts_find_named(given, &mount);
    if (error)
        return error;
    int watch = watch_daemon(&mount);
    if (watch < 0 && mounts_is_dead(&mount))
        return mounts_detach(&mount, true);
    error = mounts_detach(&mount, false);
    if (watch < 0) {
        /* Even root cannot read another user's mount, but must be able to unmount it. */
        if (!error)
            message_print_error(watch, "unmounted %s, but cannot wait for its daemon", given);
        return error;
    }
    if (!error)
        error = await_exit(watch, &mount);
    close(watch);
    return error;
}

static int umount_main(int argc, char **argv)
{
    static const struct option options[] = {{0}};
    if (command_next_option(argc, argv, ":", options) || command_expect_operands(argc, argv, 1))
        return command_usage(&umount_command);
    return command_status(unmount(argv[optind]));
}

const struct command umount_command = {
    .name = "umount",
    .arguments = "MNT",
    .summary = "Unmount a store",
    .help = "Returns when the daemon has exited. Open transactions are aborted. Fails while a\n"
            "process has a file or its working folder in MNT. Also clears a dead mount.\n",
    .main = umount_main,
};
