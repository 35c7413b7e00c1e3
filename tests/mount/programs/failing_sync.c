/* A library to preload into the daemon, which makes one sync report EIO.
 *
 * A test arms it by making $FAILING_SYNC a symbolic link to a part of a path. The next sync of a
 * file whose path has that part fails, and removes the link. The sync is still carried out and
 * later ones succeed, so only the daemon's own memory of the failure can stop it. */
#include <errno.h>
#include <limits.h>
#include <linux/aio_abi.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

/* libaio's own header has other types, for the same layout as the kernel's. */
int io_getevents(aio_context_t context, long least, long most, struct io_event *events,
                 struct timespec *timeout);

static bool should_fail(int descriptor)
{
    const char *trigger = getenv("FAILING_SYNC");
    char link[64], part[PATH_MAX] = "", path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return trigger && readlink(trigger, part, sizeof part - 1) > 0 &&
           readlink(link, path, sizeof path - 1) > 0 && strstr(path, part) && unlink(trigger) == 0;
}

static long spoil(long result, int descriptor)
{
    if (result < 0 || !should_fail(descriptor))
        return result;
    errno = EIO;
    return -1;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names. */
int fsync(int descriptor)
{
    return (int)spoil(syscall(SYS_fsync, descriptor), descriptor);
}

int fdatasync(int descriptor)
{
    return (int)spoil(syscall(SYS_fdatasync, descriptor), descriptor);
}

ssize_t pwritev2(int descriptor, const struct iovec *parts, int count, off_t offset, int flags)
{
    long result =
        syscall(SYS_pwritev2, descriptor, parts, count, (long)offset, (long)(offset >> 32), flags);
    return flags & RWF_DSYNC ? spoil(result, descriptor) : result;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

int io_getevents(aio_context_t context, long least, long most, struct io_event *events,
                 struct timespec *timeout)
{
    long count = syscall(SYS_io_getevents, context, least, most, events, timeout);
    for (long i = 0; i < count; i++) {
        const struct iocb *request = (const struct iocb *)(uintptr_t)events[i].obj;
        if (request->aio_rw_flags & RWF_DSYNC && should_fail((int)request->aio_fildes))
            events[i].res = -EIO;
    }
    return count < 0 ? -errno : (int)count;
}
