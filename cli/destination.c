#include "cli/destination.h"

#include "base/io_linux.h"
#include "cli/message.h"

int destination_resolve(struct destination *destination, const char *given, const char *store)
{
    char source[PATH_MAX];
    int error = path_resolve(store, source);
    if (!error)
        error = path_resolve(given, destination->path);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", given);
    if (path_within(destination->path, source))
        return MESSAGE_REFUSE(-EINVAL, "%s is inside the store; name a folder outside it", given);
    return 0;
}

/* The lock keeps a mount or another command out, so that all in the folder is this one's. */
static int lock_if_empty(const char *path, struct reporter reporter, struct io **io)
{
    int error = io_linux_open(path, reporter, io);
    if (!error)
        error = io_lock(*io);
    if (error == -EBUSY || (!error && !folders_is_empty(path)))
        return MESSAGE_REFUSE(-ENOTEMPTY, "%s is not empty; name a new or empty folder", path);
    return error;
}

int destination_claim(struct destination *destination, struct reporter reporter)
{
    destination->io = NULL;
    int error = folders_make_private(destination->path, &destination->made);
    if (!error)
        error = lock_if_empty(destination->path, reporter, &destination->io);
    if (!error)
        error = folders_sync(&destination->made);
    if (error) {
        io_linux_close(destination->io);
        folders_unmake(&destination->made);
    }
    return error;
}

void destination_release(struct destination *destination, bool is_whole)
{
    if (!is_whole && folders_clear(destination->path))
        message_print("%s holds leftovers that are no store; remove them", destination->path);
    io_linux_close(destination->io);
    if (!is_whole)
        folders_unmake(&destination->made);
}
