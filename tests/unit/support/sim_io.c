/* The simulated disk's side of the I/O interface. */
#include <stdlib.h>

#include "base/buffer.h"
#include "tests/unit/support/sim.h"

struct handle {
    struct io_file file;
    struct sim_node *node;
    int flags;
};

static struct handle *handle_of(struct io_file *file)
{
    return CONTAINER_OF(file, struct handle, file);
}

static struct sim *enter(struct io *io)
{
    struct sim *sim = CONTAINER_OF(io, struct sim, io);
    pthread_mutex_lock(&sim->mutex);
    sim->busy = true;
    return sim;
}

static int leave(struct sim *sim, int error)
{
    sim->busy = false;
    pthread_mutex_unlock(&sim->mutex);
    return error;
}

/* Counts a step, and returns -EIO if it is to fail. */
static int step(struct sim *sim, bool changes)
{
    if (sim->stopped)
        return -EIO;
    sim->stopped = changes && ++sim->changes == sim->stop_at_change;
    return ++sim->steps == sim->fail_at_step || sim->stopped ? -EIO : 0;
}

static uint64_t available(struct sim *sim)
{
    return sim->capacity - min_u64(sim->capacity, sim_used(sim, ""));
}

static int check_room(struct sim *sim, const struct sim_file *file, uint64_t size)
{
    uint64_t before = divide_up(file->bytes.size, IO_BLOCK), after = divide_up(size, IO_BLOCK);
    return after > before && (after - before) * IO_BLOCK > available(sim) ? -ENOSPC : 0;
}

static int open_file(struct io *io, const char *path, int flags, struct io_file **file)
{
    struct sim *sim = enter(io);
    int error = step(sim, flags & (IO_CREATE | IO_TRUNCATE));
    struct sim_node *node = sim_names_find(&sim->names, path);
    if (!error && !node && flags & IO_CREATE && sim_names_have_folder_for(&sim->names, path))
        node = sim_names_create(&sim->names, path, false);
    if (error || !node)
        return leave(sim, error ? error : -ENOENT);
    if (flags & IO_TRUNCATE)
        sim_file_resize(&node->file, 0);
    struct handle *handle = malloc(sizeof *handle);
    INVARIANT(handle);
    *handle = (struct handle){.node = node, .flags = flags};
    node->holders++;
    *file = &handle->file;
    return leave(sim, 0);
}

static void close_file(struct io_file *file)
{
    struct sim *sim = enter(file->io);
    sim_node_release(handle_of(file)->node);
    free(handle_of(file));
    leave(sim, 0);
}

static int read_request(const struct io_request *request)
{
    const struct buffer *bytes = &handle_of(request->file)->node->file.bytes;
    if (request->offset + request->size > bytes->size)
        return -ENODATA;
    if (request->size)
        memcpy(request->data, bytes->data + request->offset, request->size);
    return 0;
}

/* A write that has an error already is still carried out, but never durably. */
static int write_request(struct sim *sim, const struct io_request *request)
{
    struct sim_file *file = &handle_of(request->file)->node->file;
    bool durably = request->action == IO_WRITE_DURABLY;
    INVARIANT(!(handle_of(request->file)->flags & IO_READ_ONLY));
    int error = check_room(sim, file, request->offset + request->size);
    if (error)
        return error;
    sim_file_write(file, request->offset, slice_of(request->data, request->size),
                   durably && !request->error);
    if (request->error && durably && !sim->stopped) {
        sim_file_tear(file, &sim->random);
        sim->sync_failed = true;
    }
    return request->error;
}

static void run_requests(struct io *io, struct io_request *requests, size_t count)
{
    struct sim *sim = enter(io);
    bool was_stopped = sim->stopped;
    for (size_t i = 0; i < count; i++)
        requests[i].error = step(sim, requests[i].action != IO_READ);
    for (struct io_request *request = requests; request < requests + count; request++) {
        INVARIANT(!(handle_of(request->file)->flags & IO_DIRECT) ||
                  ((uintptr_t)request->data | request->offset | request->size) % IO_BLOCK == 0);
        if (sim->stopped)
            request->error = -EIO;
        if (request->action != IO_READ && !was_stopped)
            request->error = write_request(sim, request);
        else if (!request->error)
            request->error = read_request(request);
    }
    leave(sim, 0);
}

static int sync_file(struct io_file *file)
{
    struct sim *sim = enter(file->io);
    int error = step(sim, true);
    if (!error) {
        sim_file_sync(&handle_of(file)->node->file);
    } else if (!sim->stopped) {
        sim_file_tear(&handle_of(file)->node->file, &sim->random);
        sim->sync_failed = true;
    }
    return leave(sim, error);
}

static int measure_file(struct io_file *file, uint64_t *size)
{
    struct sim *sim = enter(file->io);
    *size = handle_of(file)->node->file.bytes.size;
    return leave(sim, step(sim, false));
}

static int resize_file(struct io_file *file, uint64_t size)
{
    struct sim *sim = enter(file->io);
    int error = step(sim, true);
    if (!error)
        error = check_room(sim, &handle_of(file)->node->file, size);
    if (!error)
        sim_file_resize(&handle_of(file)->node->file, size);
    return leave(sim, error);
}

static int make_folder(struct io *io, const char *path)
{
    struct sim *sim = enter(io);
    int error = step(sim, true);
    if (!error && sim_names_find(&sim->names, path))
        error = -EEXIST;
    if (!error)
        sim_names_create(&sim->names, path, true);
    return leave(sim, error);
}

static int sync_folder(struct io *io, const char *path)
{
    struct sim *sim = enter(io);
    int error = step(sim, true);
    if (!error)
        sim_names_sync(&sim->names, path);
    sim->sync_failed |= error && !sim->stopped;
    return leave(sim, error);
}

static int list_folder(struct io *io, const char *path, io_name_visitor *visit, void *context)
{
    struct sim *sim = enter(io);
    int error = step(sim, false);
    if (!error && strcmp(path, ".") != 0 && !sim_names_find(&sim->names, path))
        error = -ENOENT;
    struct buffer names = {0};
    for (size_t i = 0; !error && i < sim->names.seen.count; i++) {
        const char *name = sim_name_within(sim->names.seen.names[i].path, path);
        if (name)
            buffer_append(&names, name, strlen(name) + 1);
    }
    INVARIANT(!buffer_status(&names));
    leave(sim, error);
    for (size_t at = 0; !error && at < names.size; at += strlen((char *)names.data + at) + 1)
        error = visit(context, (char *)names.data + at);
    buffer_free(&names);
    return error;
}

static int rename_file(struct io *io, const char *from, const char *to)
{
    struct sim *sim = enter(io);
    int error = step(sim, true);
    return leave(sim, error ? error : sim_names_move(&sim->names, from, to));
}

static int remove_file(struct io *io, const char *path)
{
    return rename_file(io, path, "");
}

static int lock_store(struct io *io)
{
    struct sim *sim = enter(io);
    return leave(sim, step(sim, false));
}

static int measure_disk(struct io *io, uint64_t *total, uint64_t *free_bytes)
{
    struct sim *sim = enter(io);
    *total = sim->capacity;
    *free_bytes = sim->looks_full ? 0 : available(sim);
    return leave(sim, step(sim, false));
}

const struct io_ops sim_ops = {
    .open = open_file,
    .close = close_file,
    .run = run_requests,
    .sync = sync_file,
    .size = measure_file,
    .resize = resize_file,
    .make_folder = make_folder,
    .sync_folder = sync_folder,
    .list = list_folder,
    .rename = rename_file,
    .remove = remove_file,
    .lock = lock_store,
    .space = measure_disk,
};
