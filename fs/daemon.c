#include "fs/daemon.h"

#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/io_linux.h"
#include "cluster/membership.h"
#include "fs/handlers.h"
#include "fs/workers.h"

/* Uncommitted writes exist up to three times while they commit: as a draft or script, in the
 * transaction, and as its log record. Only the first two are counted. */
static uint64_t uncommitted_limit(void)
{
    return (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE) / 2;
}

static uint64_t changes_bytes(const struct daemon_options *options, struct io *io)
{
    enum {
        DISK_SHARE = 64,
    };
    uint64_t usual = 64 * MIB, total = 0, available = 0;
    if (options->changes_bytes != DAEMON_DEFAULT_CHANGES)
        return options->changes_bytes;
    return io_space(io, &total, &available) || !total ? usual : min_u64(usual, total / DISK_SHARE);
}

static struct store_options store_options(const struct daemon_options *options, struct io *io)
{
    return (struct store_options){
        .pool_bytes = options->pool_bytes,
        .hot_max_bytes = options->hot_max_bytes,
        .uncommitted_max_bytes = uncommitted_limit(),
        .checkpoint_log_bytes = options->checkpoint_bytes,
        .spill_bytes = options->spill_bytes,
        .sync_delay = options->sync_milliseconds * MILLISECOND,
        .changes_bytes = changes_bytes(options, io),
        .check_hot = tree_check_hot,
        .must_exist = options->read_only && !options->cluster.urls,
    };
}

static int lock_store(const struct daemon_options *options, struct io *io)
{
    int error;
    do
        error = io_lock(io);
    while (error == -EBUSY && options->store_in_use(options->context));
    if (error == -EBUSY)
        report(&options->reporter, REPORT_ERROR,
               "the store %s is in use by another process; unmount it there first", options->store);
    return error;
}

static int open_store(const struct daemon_options *options, struct io *io, struct store **store,
                      struct cluster **cluster)
{
    struct cluster_setup setup = {options->cluster, store_options(options, io), options->mountpoint,
                                  !options->read_only, fs_furnish};
    int error = options->cluster.urls ? cluster_open(&setup, io, cluster) : membership_refuse(io);
    if (!error && *cluster)
        *store = cluster_store(*cluster);
    else if (!error)
        error = store_open(io, &setup.store, store);
    if (error == -ENOMEM)
        report(&options->reporter, REPORT_ERROR, "there is not enough memory to open the store %s",
               options->store);
    return error;
}

/* Root alone may use root's mount, and passes every check, so the kernel is spared them there. */
static char *mount_options(const struct daemon_options *options)
{
    struct buffer source = {0};
    char *list = NULL;
    buffer_printf(&source, "fsname=%s", options->store);
    bool failed = fuse_opt_add_opt_escaped(&list, buffer_text(&source)) || buffer_status(&source) ||
                  fuse_opt_add_opt(&list, "subtype=tandemfs") ||
                  (options->read_only && fuse_opt_add_opt(&list, "ro")) ||
                  (options->allow_other && fuse_opt_add_opt(&list, "allow_other")) ||
                  ((options->allow_other || geteuid() != 0) &&
                   fuse_opt_add_opt(&list, "default_permissions")) ||
                  (options->kernel_options && fuse_opt_add_opt(&list, options->kernel_options));
    buffer_free(&source);
    if (failed)
        free(list);
    return failed ? NULL : list;
}

/* libfuse's hook for messages takes no context. A process serves one mount, so this is safe. */
static const struct reporter *libfuse_reporter;

PRINTF_LIKE(2, 0)
static void relay_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
    char message[512];
    vsnprintf(message, sizeof message, format, arguments);
    report(libfuse_reporter, level <= FUSE_LOG_ERR ? REPORT_ERROR : REPORT_NOTICE, "%.*s",
           (int)strcspn(message, "\n"), message);
}

static int mount_session(struct fs *fs)
{
    libfuse_reporter = &fs->options->reporter;
    fuse_set_log_func(relay_libfuse);
    char *list = mount_options(fs->options);
    char *words[] = {"tandemfs", "-o", list};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
    if (list)
        fs->session = fuse_session_new(&arguments, &handlers, sizeof handlers, fs);
    fuse_opt_free_args(&arguments);
    free(list);
    if (fs->session && fuse_session_mount(fs->session, fs->options->mountpoint) == 0)
        return 0;
    report(&fs->options->reporter, REPORT_ERROR, "cannot mount the store %s at %s",
           fs->options->store, fs->options->mountpoint);
    return -EIO;
}

/* Serves until a signal comes, or the kernel closes the connection. */
static int serve(struct fs *fs, const sigset_t *signals, bool *unmounted)
{
    struct pollfd events[] = {
        {.fd = signalfd(-1, signals, SFD_CLOEXEC), .events = POLLIN},
        {.fd = eventfd(0, EFD_CLOEXEC), .events = POLLIN},
    };
    int error = events[0].fd < 0 || events[1].fd < 0 ? last_error() : fs_start_sweeps(fs);
    struct cluster_host host = upheaval_host(fs);
    if (!error && fs->cluster)
        error = cluster_start(fs->cluster, &host);
    if (!error)
        error = workers_start(fs, events[1].fd);
    if (error) {
        report(&fs->options->reporter, REPORT_ERROR, "cannot start the daemon: %s",
               error_text(error));
    } else {
        fs->options->ready(fs->options->context);
        report(&fs->options->reporter, REPORT_NOTICE, "mounted %s at %s", fs->options->store,
               fs->options->mountpoint);
        while (poll(events, COUNT_OF(events), -1) <= 0)
            continue;
        *unmounted = events[1].revents;
    }
    if (fs->cluster)
        cluster_stop(fs->cluster);
    if (!error)
        workers_stop(fs);
    fs_wind_down(fs);
    for (size_t i = 0; i < COUNT_OF(events); i++) {
        if (events[i].fd >= 0)
            close(events[i].fd);
    }
    return error;
}

static int run_on(const struct daemon_options *options, struct store *store,
                  struct cluster *cluster)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);

    struct fs *fs = calloc(1, sizeof *fs);
    bool unmounted = false;
    int error = fs ? fs_init(fs, options, store, cluster) : -ENOMEM;
    if (error)
        report(&options->reporter, REPORT_ERROR, "cannot set up the root folder of %s: %s",
               options->store, error_text(error));
    if (!fs)
        return error;
    if (!error)
        error = mount_session(fs);
    if (!error) {
        error = serve(fs, &signals, &unmounted);
        fuse_session_unmount(fs->session);
    }
    if (fs->session)
        fuse_session_destroy(fs->session);
    fs_destroy(fs, unmounted);
    free(fs);
    return error;
}

int daemon_run(const struct daemon_options *options)
{
    /* Both are to be errors of the call that caused them. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* Memory that goes back to the kernel after each burst of commits returns as page faults. */
    mallopt(M_TRIM_THRESHOLD, 16 * MIB);
    mallopt(M_MMAP_THRESHOLD, 4 * MIB);
    mallopt(M_TOP_PAD, MIB);
    /* A transaction moves from worker to worker, and each arena would keep what it once held. */
    if (!getenv("MALLOC_ARENA_MAX"))
        mallopt(M_ARENA_MAX, (int)max_u64(sysconf(_SC_NPROCESSORS_ONLN) / 2, 1));
    struct io *io = NULL;
    struct store *store = NULL;
    struct cluster *cluster = NULL;
    int error = io_linux_open(options->store, options->reporter, &io);
    if (!error) {
        io->before_wait = workers_expect_wait;
        error = lock_store(options, io);
    }
    if (!error)
        error = open_store(options, io, &store, &cluster);
    if (!error) {
        error = run_on(options, store, cluster);
        int close_error = cluster ? cluster_close(cluster) : store_close(store);
        error = error ? error : close_error;
    }
    io_linux_close(io);
    return error;
}
