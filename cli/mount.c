/* tandemfs mount: checks the paths, makes the folders and starts the daemon. */
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/background.h"
#include "cli/command.h"
#include "cli/folders.h"
#include "cli/message.h"
#include "cli/mount_options.h"
#include "cli/mounts.h"
#include "cluster/membership.h"

/* How long to wait for a daemon that has lost its mount to let go of the store. */
#define WAIT_LIMIT (30 * SECOND)
#define WAIT_IN_SILENCE (2 * SECOND)
#define WAIT_STEP (10 * MILLISECOND)

struct launch {
    struct daemon_options options;
    struct buffer kernel_options;
    bool foreground;
    struct mount wanted;
    struct background background;
    uint64_t waiting_since; /* 0 unless another process was found to hold the store */
    bool said_waiting;
    atomic_bool ready;
};

static int read_arguments(int argc, char **argv, struct launch *launch)
{
    static const struct option options[] = {
        {"foreground", no_argument, NULL, 'f'},
        {"options", required_argument, NULL, 'o'},
        {0},
    };
    mount_options_set_defaults(&launch->options);
    int option;
    while ((option = command_next_option(argc, argv, ":fo:", options)) > 0) {
        if (option == 'f')
            launch->foreground = true;
        else if (mount_options_parse(optarg, &launch->options, &launch->kernel_options))
            return -EINVAL;
    }
    if (!option)
        option = mount_options_finish(&launch->options);
    return option ? option : command_expect_operands(argc, argv, 2);
}

static int resolve_paths(const char *store, const char *point, struct mount *wanted)
{
    int error = path_resolve(store, wanted->store);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", store);
    error = path_resolve(point, wanted->point);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", point);
    if (path_within(wanted->store, wanted->point) || path_within(wanted->point, wanted->store))
        return MESSAGE_REFUSE(-EINVAL,
                              "the store %s and the mount point %s overlap; "
                              "choose two folders of which neither is inside the other",
                              wanted->store, wanted->point);
    return 0;
}

/* A lack of permission is left to libfuse, which knows whether fusermount3 can help. */
static int check_fuse_device(void)
{
    int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (device >= 0)
        close(device);
    else if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
        return MESSAGE_REFUSE(-ENODEV, "there is no /dev/fuse; run 'modprobe fuse', "
                                       "or start the container with '--device /dev/fuse'");
    return 0;
}

static int vacate_mount_point(const char *point)
{
    struct mount found;
    int error;
    while ((error = mounts_find_at(point, &found)) == 0) {
        if (!mounts_is_dead(&found))
            return MESSAGE_REFUSE(-EBUSY,
                                  "%s is in use: the store %s is already mounted there; "
                                  "run 'tandemfs umount %s' first",
                                  point, found.store, point);
        error = mounts_detach(&found, true);
        if (error)
            return error;
    }
    return error == -ENOENT ? 0 : error;
}

static bool wait_for_store(void *context)
{
    struct launch *launch = context;
    if (!launch->waiting_since)
        launch->waiting_since = clock_steady();
    struct mount other;
    if (mounts_find_serving(launch->wanted.store, &other) == 0) {
        message_print("the store %s is already mounted at %s", other.store, other.point);
        return false;
    }
    uint64_t waited = clock_steady() - launch->waiting_since;
    if (waited >= WAIT_IN_SILENCE && !launch->said_waiting) {
        message_print("waiting for another process to close the store %s", launch->wanted.store);
        launch->said_waiting = true;
    }
    return waited < WAIT_LIMIT && usleep(WAIT_STEP / MICROSECOND) == 0;
}

static void announce_ready(void *context)
{
    struct launch *launch = context;
    launch->ready = true;
    background_detach(&launch->background);
}

/* Holds the lock that daemons take on the folder, in case another has just opened the store.
 * A member stays, since its cluster may count on it. */
static void remove_unused_store(const char *store)
{
    int folder = open(store, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return;
    if (flock(folder, LOCK_EX | LOCK_NB) == 0 && faccessat(folder, MEMBERSHIP_PATH, F_OK, 0) < 0 &&
        folders_clear(store))
        message_print("an unused store is left in %s", store);
    close(folder);
}

/* A store that was created for a mount that then failed holds nothing, and is removed. If another
 * process held it meanwhile, it is that one's. */
static int serve(struct launch *launch)
{
    struct daemon_options *options = &launch->options;
    options->store = launch->wanted.store;
    options->mountpoint = launch->wanted.point;
    if (launch->kernel_options.size)
        options->kernel_options = buffer_text(&launch->kernel_options);
    if (buffer_status(&launch->kernel_options))
        return MESSAGE_FAIL(-ENOMEM, "cannot read the mount options");
    options->reporter = background_reporter(&launch->background);
    options->store_in_use = wait_for_store;
    options->ready = announce_ready;
    options->context = launch;

    bool was_empty = folders_is_empty(options->store);
    int error = daemon_run(options);
    if (error && was_empty && !launch->ready && !launch->waiting_since)
        remove_unused_store(options->store);
    return error;
}

/* Returns twice unless the daemon stays in the foreground: in the caller, and in the daemon. */
static int start(struct launch *launch)
{
    if (launch->foreground)
        return serve(launch);
    int error = background_fork(&launch->background);
    return error || !launch->background.forked ? error : serve(launch);
}

static int start_in_folders(struct launch *launch)
{
    struct made_folder store;
    struct made_folder point;
    int error = folders_make_private(launch->wanted.store, &store);
    if (error)
        return error;
    error = folders_make(launch->wanted.point, 0777, &point);
    if (error) {
        folders_unmake(&store);
        return error;
    }
    error = start(launch);
    if (error && !launch->ready && !launch->background.forked) {
        folders_unmake(&point);
        folders_unmake(&store);
    }
    return error;
}

static int mount_store(const char *store, const char *point, struct launch *launch)
{
    int error = resolve_paths(store, point, &launch->wanted);
    if (!error)
        error = check_fuse_device();
    if (!error)
        error = vacate_mount_point(launch->wanted.point);
    return error ? error : start_in_folders(launch);
}

static int mount_main(int argc, char **argv)
{
    struct launch launch = {0};
    int status = read_arguments(argc, argv, &launch)
                     ? command_usage(&mount_command)
                     : command_status(mount_store(argv[optind], argv[optind + 1], &launch));
    buffer_free(&launch.kernel_options);
    return status;
}

const struct command mount_command = {
    .name = "mount",
    .arguments = "STORE MNT [-f] [-o OPTIONS]",
    .summary = "Mount a store, creating it if need be",
    .help = "Creates both folders if they are missing, recovers the store, and returns when the\n"
            "mount is ready. Clears a dead mount at MNT. The daemon then logs to syslog.\n"
            "\n"
            "  -f, --foreground       stay in the foreground, and log to standard error\n"
            "  -o, --options OPTIONS  a list with commas, from these:\n"
            "\n"
            "  pool=SIZE              the bulk engine's buffer pool; at least 8M (default 256M)\n"
            "  hot_max=SIZE           the hot engine's memory (default: half of the machine's)\n"
            "  checkpoint=SIZE        the log size at which a checkpoint is due (default 64M)\n"
            "  spill=SIZE             the bulk writes a transaction keeps in memory (default 16M)\n"
            "  changes=SIZE           the history that .changes keeps (default 64M); 0 for none\n"
            "  txn_timeout=SECONDS    abort idle transactions; 0 is never (default 300)\n"
            "  sync=commit            a commit returns once it is durable (the default)\n"
            "  sync=MILLISECONDS      it returns at once; a crash loses at most that much time\n"
            "  ro                     read-only\n"
            "  allow_other            let other users in, subject to file permissions\n"
            "  etcd=URL[+URL...]      replicate through this etcd, with the daemons of\n"
            "  cluster=NAME           that name; an empty STORE joins them\n"
            "  etcd_ca=FILE, etcd_cert=FILE, etcd_key=FILE    for TLS\n"
            "  etcd_lease=SECONDS     how long a silent primary keeps the lead (default 5)\n"
            "  etcd_log=SIZE          the most log to keep in etcd (default 256M)\n"
            "  noexec, nofail, ...    the usual options of mount(8) and fstab\n"
            "\n"
            "A SIZE is bytes, or ends in K, M, G or T. In /etc/fstab the type is fuse.tandemfs.\n",
    .main = mount_main,
};
