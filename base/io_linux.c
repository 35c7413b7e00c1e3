#include "base/io_linux.h"

#include <dirent.h>
#include <fcntl.h>
#include <libaio.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    CONTEXTS_MAX = 16,
};

struct linux_io {
    struct io io;
    int folder;
    pthread_mutex_t mutex; /* guards the rest */
    io_context_t idle[CONTEXTS_MAX];
    int idle_count;
    int created_count;
    char root[];
};

struct linux_file {
    struct io_file file;
    int descriptor;
};

static struct linux_io *linux_io(struct io *io)
{
    return CONTAINER_OF(io, struct linux_io, io);
}

static int descriptor_of(struct io_file *file)
{
    return CONTAINER_OF(file, struct linux_file, file)->descriptor;
}

static int status_of(long result)
{
    return result < 0 ? last_error() : 0;
}

static int open_file(struct io *io, const char *path, int flags, struct io_file **file)
{
    int mode = O_CLOEXEC | (flags & IO_READ_ONLY ? O_RDONLY : O_RDWR) |
               (flags & IO_CREATE ? O_CREAT : 0) | (flags & IO_TRUNCATE ? O_TRUNC : 0);
    struct linux_file *opened = malloc(sizeof *opened);
    if (!opened)
        return -ENOMEM;
    opened->descriptor = openat(linux_io(io)->folder, path, mode, 0600);
    if (opened->descriptor < 0) {
        int error = last_error();
        free(opened);
        return error;
    }
    /* If the file system refuses, the file stays buffered, which is as safe. */
    if (flags & IO_DIRECT)
        fcntl(opened->descriptor, F_SETFL, O_DIRECT);
    *file = &opened->file;
    return 0;
}

static void close_file(struct io_file *file)
{
    close(descriptor_of(file));
    free(CONTAINER_OF(file, struct linux_file, file));
}

/* Carries a request out with plain calls, from byte `done` on. */
static int finish_request(const struct io_request *request, size_t done)
{
    int descriptor = descriptor_of(request->file);
    while (done < request->size) {
        struct iovec part = {(char *)request->data + done, request->size - done};
        off_t offset = (off_t)(request->offset + done);
        ssize_t moved = request->action == IO_READ
                            ? preadv(descriptor, &part, 1, offset)
                            : pwritev2(descriptor, &part, 1, offset,
                                       request->action == IO_WRITE_DURABLY ? RWF_DSYNC : 0);
        if (moved < 0 && errno != EINTR)
            return last_error();
        if (moved == 0)
            return request->action == IO_READ ? -ENODATA : -EIO;
        done += moved > 0 ? (size_t)moved : 0;
    }
    return 0;
}

static io_context_t borrow_context(struct linux_io *self)
{
    io_context_t context = NULL;
    pthread_mutex_lock(&self->mutex);
    if (self->idle_count > 0)
        context = self->idle[--self->idle_count];
    else if (self->created_count < CONTEXTS_MAX && io_setup(IO_BATCH_MAX, &context) == 0)
        self->created_count++;
    pthread_mutex_unlock(&self->mutex);
    return context;
}

static void return_context(struct linux_io *self, io_context_t context)
{
    pthread_mutex_lock(&self->mutex);
    self->idle[self->idle_count++] = context;
    pthread_mutex_unlock(&self->mutex);
}

/* Requests that continue each other in one file. The kernel gets them as one. */
struct transfer {
    struct iocb block;
    struct io_request *requests;
    int count;
    size_t moved; /* bytes */
};

static bool continues(const struct io_request *request, const struct io_request *before)
{
    return request->file == before->file && request->action == before->action &&
           request->offset == before->offset + before->size;
}

/* Starts a transfer at the first of `count` requests. */
static void describe_transfer(struct transfer *transfer, struct io_request *requests, size_t count,
                              struct iovec *parts)
{
    size_t taken = 0;
    do {
        parts[taken] = (struct iovec){requests[taken].data, requests[taken].size};
        requests[taken++].error = 0;
    } while (taken < count && continues(&requests[taken], &requests[taken - 1]));
    *transfer = (struct transfer){.requests = requests, .count = (int)taken};
    (requests->action == IO_READ ? io_prep_preadv : io_prep_pwritev)(
        &transfer->block, descriptor_of(requests->file), parts, transfer->count,
        (off_t)requests->offset);
    transfer->block.aio_rw_flags = requests->action == IO_WRITE_DURABLY ? RWF_DSYNC : 0;
    transfer->block.data = transfer;
}

/* A failure is final. A durable write that is tried again may report what is not so. */
static void note_result(struct transfer *transfer, long result)
{
    transfer->moved = result > 0 ? (size_t)result : 0;
    for (int i = 0; result < 0 && i < transfer->count; i++)
        transfer->requests[i].error = (int)result;
}

/* Leaves out those that the kernel does not take. */
static void run_together(io_context_t context, struct transfer *transfers, size_t count)
{
    struct iocb *blocks[IO_BATCH_MAX];
    for (size_t i = 0; i < count; i++)
        blocks[i] = &transfers[i].block;
    for (int waiting = io_submit(context, (long)count, blocks); waiting > 0;) {
        struct io_event events[IO_BATCH_MAX];
        int finished = io_getevents(context, waiting, waiting, events, NULL);
        INVARIANT(finished >= 0 || finished == -EINTR);
        for (int i = 0; i < finished; i++, waiting--)
            note_result(events[i].data, (long)events[i].res);
    }
}

/* Carries out whatever is left of the transfer. */
static void finish_transfer(const struct transfer *transfer)
{
    size_t moved = transfer->moved;
    for (int i = 0; i < transfer->count; i++) {
        struct io_request *request = &transfer->requests[i];
        size_t done = min_u64(moved, request->size);
        moved -= done;
        if (!request->error)
            request->error = finish_request(request, done);
    }
}

static void run_requests(struct io *io, struct io_request *requests, size_t count)
{
    struct transfer transfers[IO_BATCH_MAX];
    struct iovec parts[IO_BATCH_MAX];
    size_t transfer_count = 0;
    for (size_t next = 0; next < count; next += transfers[transfer_count++].count)
        describe_transfer(&transfers[transfer_count], requests + next, count - next, parts + next);
    /* A lone request has nothing to overlap with, and a plain call is one system call less. */
    io_context_t context = count > 1 ? borrow_context(linux_io(io)) : NULL;
    if (context) {
        run_together(context, transfers, transfer_count);
        return_context(linux_io(io), context);
    }
    for (size_t i = 0; i < transfer_count; i++)
        finish_transfer(&transfers[i]);
}

static int sync_file(struct io_file *file)
{
    return status_of(fdatasync(descriptor_of(file)));
}

/* In whole steps, so that no page is sent twice. */
static int write_behind(struct io_file *file, uint64_t from, uint64_t until)
{
    const off_t step = 2 * MIB, backlog = 8 * step;
    off_t start = (off_t)from / step * step, end = (off_t)until / step * step;
    if (start == end)
        return 0;
    long result = sync_file_range(descriptor_of(file), start, end - start, SYNC_FILE_RANGE_WRITE);
    if (result == 0 && start >= backlog)
        result = sync_file_range(descriptor_of(file), start - backlog, end - start,
                                 SYNC_FILE_RANGE_WAIT_BEFORE);
    return result < 0 && errno == ENOSYS ? 0 : status_of(result);
}

static int measure_file(struct io_file *file, uint64_t *size)
{
    struct stat status;
    if (fstat(descriptor_of(file), &status) < 0)
        return last_error();
    *size = (uint64_t)status.st_size;
    return 0;
}

static int resize_file(struct io_file *file, uint64_t size)
{
    uint64_t before = 0;
    int error = measure_file(file, &before);
    if (error)
        return error;
    if (size > before) {
        error = status_of(fallocate(descriptor_of(file), 0, (off_t)before, (off_t)(size - before)));
        if (!error)
            return 0;
        /* A failed allocation keeps what it got, and a full disk needs that back. */
        if (error != -EOPNOTSUPP)
            return ftruncate(descriptor_of(file), (off_t)before) < 0 ? last_error() : error;
    }
    return status_of(ftruncate(descriptor_of(file), (off_t)size));
}

static int make_folder(struct io *io, const char *path)
{
    return status_of(mkdirat(linux_io(io)->folder, path, 0700));
}

static int open_folder(struct io *io, const char *path)
{
    return openat(linux_io(io)->folder, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static int sync_folder(struct io *io, const char *path)
{
    int descriptor = open_folder(io, path);
    if (descriptor < 0)
        return last_error();
    int error = status_of(fsync(descriptor));
    close(descriptor);
    return error;
}

static int list_folder(struct io *io, const char *path, io_name_visitor *visit, void *context)
{
    struct dirent **entries;
    int count = scandirat(linux_io(io)->folder, path, &entries, NULL, NULL);
    if (count < 0)
        return last_error();
    int error = 0;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (!error && strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            error = visit(context, name);
        free(entries[i]);
    }
    free(entries);
    return error;
}

static int rename_file(struct io *io, const char *from, const char *to)
{
    return status_of(renameat(linux_io(io)->folder, from, linux_io(io)->folder, to));
}

static int remove_file(struct io *io, const char *path)
{
    return status_of(unlinkat(linux_io(io)->folder, path, 0));
}

static int remove_folder(struct io *io, const char *path)
{
    return status_of(unlinkat(linux_io(io)->folder, path, AT_REMOVEDIR));
}

static int lock_store(struct io *io)
{
    int error = status_of(flock(linux_io(io)->folder, LOCK_EX | LOCK_NB));
    return error == -EWOULDBLOCK ? -EBUSY : error;
}

static int measure_disk(struct io *io, uint64_t *total, uint64_t *available)
{
    struct statvfs status;
    if (fstatvfs(linux_io(io)->folder, &status) < 0)
        return last_error();
    *total = (uint64_t)status.f_blocks * status.f_frsize;
    *available = (uint64_t)status.f_bavail * status.f_frsize;
    return 0;
}

static const struct io_ops linux_ops = {
    .open = open_file,
    .close = close_file,
    .run = run_requests,
    .sync = sync_file,
    .write_behind = write_behind,
    .size = measure_file,
    .resize = resize_file,
    .make_folder = make_folder,
    .sync_folder = sync_folder,
    .list = list_folder,
    .rename = rename_file,
    .remove = remove_file,
    .remove_folder = remove_folder,
    .lock = lock_store,
    .space = measure_disk,
};

int io_linux_open(const char *root, struct reporter reporter, struct io **io)
{
    size_t root_size = strlen(root) + 1;
    struct linux_io *self = calloc(1, sizeof *self + root_size);
    if (!self)
        return -ENOMEM;
    self->folder = open(root, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (self->folder < 0) {
        int error = last_error();
        report(&reporter, REPORT_ERROR, "cannot open the store %s: %s", root, error_text(error));
        free(self);
        return error;
    }
    memcpy(self->root, root, root_size);
    pthread_mutex_init(&self->mutex, NULL);
    self->io = (struct io){.ops = &linux_ops, .root = self->root, .reporter = reporter};
    *io = &self->io;
    return 0;
}

void io_linux_close(struct io *io)
{
    if (!io)
        return;
    struct linux_io *self = linux_io(io);
    close(self->folder);
    for (int i = 0; i < self->idle_count; i++)
        io_destroy(self->idle[i]);
    free(self);
}
