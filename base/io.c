#include "base/io.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* To a store, a quota is the size of its disk. */
static int plain_error(int error)
{
    return error == -EDQUOT ? -ENOSPC : error;
}

static int checked(struct io *io, int error, const char *action, const char *path)
{
    if (error)
        report(&io->reporter, REPORT_ERROR, "cannot %s %s/%s: %s", action, io->root, path,
               error_text(error));
    return plain_error(error);
}

int io_open(struct io *io, const char *path, int flags, struct io_file **file)
{
    INVARIANT(strlen(path) < IO_PATH_MAX);
    *file = NULL;
    int error = io->ops->open(io, path, flags, file);
    if (error)
        return error == -ENOENT ? error : checked(io, error, "open", path);
    (*file)->io = io;
    snprintf((*file)->path, IO_PATH_MAX, "%s", path);
    return 0;
}

void io_close(struct io_file *file)
{
    if (file)
        file->io->ops->close(file);
}

void io_close_removed(struct io_file *file, uint64_t size)
{
    const uint64_t step = 8 * MIB;
    /* After a failure the close frees the rest. */
    while (file && size > step && file->io->ops->resize(file, size - step) == 0)
        size -= step;
    io_close(file);
}

static int explain_request(struct io *io, const struct io_request *request)
{
    if (request->error == -ENODATA)
        return io_damaged(io, request->file->path, request->offset, "the file is too short");
    report(&io->reporter, REPORT_ERROR, "cannot %s %s/%s at offset %" PRIu64 ": %s",
           request->action == IO_READ ? "read" : "write", io->root, request->file->path,
           request->offset, error_text(request->error));
    return plain_error(request->error);
}

int io_run(struct io *io, struct io_request *requests, size_t count)
{
    INVARIANT(count <= IO_BATCH_MAX);
    if (count && io->before_wait)
        io->before_wait();
    if (count)
        io->ops->run(io, requests, count);
    for (size_t i = 0; i < count; i++) {
        if (requests[i].error)
            return explain_request(io, &requests[i]);
    }
    return 0;
}

int io_read(struct io_file *file, void *data, size_t size, uint64_t offset)
{
    struct io_request request = {file, IO_READ, data, size, offset, 0};
    return io_run(file->io, &request, 1);
}

int io_write(struct io_file *file, const void *data, size_t size, uint64_t offset)
{
    struct io_request request = {file, IO_WRITE, (void *)data, size, offset, 0};
    return io_run(file->io, &request, 1);
}

int io_sync(struct io_file *file)
{
    return checked(file->io, file->io->ops->sync(file), "sync", file->path);
}

int io_write_behind(struct io_file *file, uint64_t from, uint64_t until)
{
    const struct io_ops *ops = file->io->ops;
    int error = ops->write_behind ? ops->write_behind(file, from, until) : 0;
    return checked(file->io, error, "write", file->path);
}

int io_size(struct io_file *file, uint64_t *size)
{
    return checked(file->io, file->io->ops->size(file, size), "measure", file->path);
}

int io_resize(struct io_file *file, uint64_t size)
{
    return checked(file->io, file->io->ops->resize(file, size), "resize", file->path);
}

int io_make_folder(struct io *io, const char *path)
{
    int error = io->ops->make_folder(io, path);
    return error == -EEXIST ? 0 : checked(io, error, "create", path);
}

int io_sync_folder(struct io *io, const char *path)
{
    return checked(io, io->ops->sync_folder(io, path), "sync", path);
}

int io_list(struct io *io, const char *path, io_name_visitor *visit, void *context)
{
    return checked(io, io->ops->list(io, path, visit, context), "list", path);
}

int io_rename(struct io *io, const char *from, const char *to)
{
    return checked(io, io->ops->rename(io, from, to), "rename", from);
}

int io_remove(struct io *io, const char *path)
{
    int error = io->ops->remove(io, path);
    return error == -ENOENT ? error : checked(io, error, "remove", path);
}

struct folder_walk {
    struct io *io;
    const char *path;
};

static int remove_within(void *context, const char *name)
{
    struct folder_walk *folder = context;
    char path[2 * IO_PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s", folder->path, name) >= (int)sizeof path)
        return -ENAMETOOLONG;
    return io_remove_tree(folder->io, path);
}

int io_remove_tree(struct io *io, const char *path)
{
    int error = io->ops->remove(io, path);
    if (error == -EISDIR) {
        error = io_list(io, path, remove_within, &(struct folder_walk){io, path});
        if (error)
            return error;
        error = io->ops->remove_folder(io, path);
    }
    return error == -ENOENT ? 0 : checked(io, error, "remove", path);
}

int io_lock(struct io *io)
{
    int error = io->ops->lock(io);
    return error == -EBUSY ? error : checked(io, error, "lock", "");
}

int io_space(struct io *io, uint64_t *total, uint64_t *available)
{
    return checked(io, io->ops->space(io, total, available), "measure", "");
}

int io_available(struct io *io, uint64_t *available)
{
    uint64_t total = 0;
    int error = io_space(io, &total, available);
    if (!error && total == 0)
        *available = UINT64_MAX / 2;
    return error;
}

bool io_is_shortage(int error)
{
    return error == -ENOSPC || error == -ENOMEM || error == -EMFILE || error == -ENFILE ||
           error == -EFBIG;
}

int io_damaged(struct io *io, const char *path, uint64_t offset, const char *format, ...)
{
    char reason[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    report(&io->reporter, REPORT_ERROR,
           "%s/%s is damaged at offset %" PRIu64 ": %s; restore the store from a copy", io->root,
           path, offset, reason);
    return -EIO;
}

int io_check_version(struct io *io, const char *path, uint64_t offset, uint32_t version,
                     uint32_t newest)
{
    if (version <= newest)
        return 0;
    report(&io->reporter, REPORT_ERROR,
           "%s/%s has format version %" PRIu32 ", and this tandemfs reads up to version %" PRIu32
           "; use a newer tandemfs, or if none wrote it, suspect the bytes at offset %" PRIu64,
           io->root, path, version, newest, offset);
    return -ENOTSUP;
}

void *io_allocate(size_t size)
{
    void *memory = aligned_alloc(IO_BLOCK, divide_up(size, IO_BLOCK) * IO_BLOCK);
    return memory ? memset(memory, 0, size) : NULL;
}
