#include "bench/empty_daemon.h"

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/mounts.h"
#include "cli/parse.h"

#define CACHE_SECONDS 86400.0
enum {
    LIFELINE_FD = 3
};

static struct stat attributes_of(fuse_ino_t id)
{
    return (struct stat){
        .st_ino = id,
        .st_mode = id == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600,
        .st_nlink = 1,
        .st_size = EMPTY_DAEMON_LONGEST_READ,
    };
}

static void on_lookup(fuse_req_t request, UNUSED fuse_ino_t parent, const char *name)
{
    uint64_t number;
    if (parse_number(name, 0, UINT32_MAX, &number)) {
        fuse_reply_err(request, ENOENT);
        return;
    }
    const struct fuse_entry_param entry = {
        .ino = FUSE_ROOT_ID + 1 + number,
        .attr = attributes_of(FUSE_ROOT_ID + 1 + number),
        .attr_timeout = CACHE_SECONDS,
        .entry_timeout = CACHE_SECONDS,
    };
    fuse_reply_entry(request, &entry);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, UNUSED struct fuse_file_info *file)
{
    const struct stat attributes = attributes_of(id);
    fuse_reply_attr(request, &attributes, CACHE_SECONDS);
}

static void on_open(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *file)
{
    file->direct_io = true;
    file->noflush = true;
    fuse_reply_open(request, file);
}

static void on_read(fuse_req_t request, UNUSED fuse_ino_t id, size_t size, UNUSED off_t offset,
                    UNUSED struct fuse_file_info *file)
{
    static const char zeros[EMPTY_DAEMON_LONGEST_READ];
    fuse_reply_buf(request, zeros, min_u64(size, sizeof zeros));
}

static void on_write(fuse_req_t request, UNUSED fuse_ino_t id, UNUSED const char *data, size_t size,
                     UNUSED off_t offset, UNUSED struct fuse_file_info *file)
{
    fuse_reply_write(request, size);
}

static const struct fuse_lowlevel_ops handlers = {
    .lookup = on_lookup,
    .getattr = on_getattr,
    .open = on_open,
    .read = on_read,
    .write = on_write,
};

static void *serve(void *session)
{
    struct fuse_buf request = {0};
    int size;
    while ((size = fuse_session_receive_buf(session, &request)) > 0 || size == -EINTR) {
        if (size > 0)
            fuse_session_process_buf(session, &request);
    }
    free(request.mem);
    return NULL;
}

static bool start_threads(struct fuse_session *session)
{
    cpu_set_t cores;
    int count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
    for (int i = 0; i < count; i++) {
        pthread_t thread;
        if (pthread_create(&thread, NULL, serve, session) || pthread_detach(thread))
            return false;
    }
    return true;
}

/* The signals that end a benchmark stay blocked here. The threads end with the process, and the
 * mount is detached, so neither has to wait for the other. */
static _Noreturn void run(int lifeline, const char *point)
{
    if (dup2(lifeline, LIFELINE_FD) < 0)
        _exit(1);
    closefrom(LIFELINE_FD + 1);
    char *words[] = {"tandemfs", "-osubtype=empty"};
    struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
    struct fuse_session *session = fuse_session_new(&arguments, &handlers, sizeof handlers, NULL);
    if (!session || fuse_session_mount(session, point) != 0)
        _exit(1);
    char byte = 0;
    if (start_threads(session) && write(LIFELINE_FD, &byte, 1) == 1) {
        while (read(LIFELINE_FD, &byte, 1) < 0 && errno == EINTR)
            continue;
    }
    struct mount mount = {0};
    _exit(path_copy(mount.point, point) || mounts_detach(&mount, true));
}

int empty_daemon_start(struct empty_daemon *daemon, const char *point)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return MESSAGE_FAIL(last_error(), "cannot start the empty daemon");
    *daemon = (struct empty_daemon){.pid = fork(), .lifeline = ends[0]};
    if (daemon->pid == 0) {
        close(ends[0]);
        run(ends[1], point);
    }
    int error = daemon->pid < 0 ? MESSAGE_FAIL(last_error(), "cannot start the empty daemon") : 0;
    close(ends[1]);
    char byte;
    if (!error && read(daemon->lifeline, &byte, 1) != 1)
        error = MESSAGE_REFUSE(-EIO, "cannot mount the empty daemon on %s", point);
    if (error)
        empty_daemon_stop(daemon);
    return error;
}

void empty_daemon_stop(struct empty_daemon *daemon)
{
    close(daemon->lifeline);
    while (daemon->pid > 0 && waitpid(daemon->pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    daemon->pid = 0;
}
