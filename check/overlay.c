#include "check/overlay.h"

#include <stdio.h>
#include <stdlib.h>

#include "check/shadow.h"

/* A file that has been opened, renamed or removed. It stays until the overlay closes. */
struct node {
    struct node *next;
    char path[IO_PATH_MAX];     /* empty once it is removed */
    char original[IO_PATH_MAX]; /* its path in the base; empty for a new file */
    struct shadow shadow;
};

/* One that was made, whether the base has it or not. */
struct made_folder {
    struct made_folder *next;
    char path[IO_PATH_MAX];
};

struct overlay {
    struct io io;
    struct io *base;
    const char *temporary;
    struct node *nodes;
    struct made_folder *folders;
};

struct overlay_file {
    struct io_file file;
    struct node *node;
    struct io_file *original;
};

static struct overlay *overlay_of(struct io *io)
{
    return CONTAINER_OF(io, struct overlay, io);
}

static struct overlay_file *file_of(struct io_file *file)
{
    return CONTAINER_OF(file, struct overlay_file, file);
}

/* Whether a node has taken the place of the base's file, wherever that node is now. */
static bool is_covered(const struct overlay *self, const char *path)
{
    for (const struct node *node = self->nodes; node; node = node->next) {
        if (strcmp(node->original, path) == 0)
            return true;
    }
    return false;
}

static int add_node(struct overlay *self, const char *path, const char *original, uint64_t size,
                    struct node **out)
{
    struct node *node = malloc(sizeof *node);
    if (!node)
        return -ENOMEM;
    snprintf(node->path, IO_PATH_MAX, "%s", path);
    snprintf(node->original, IO_PATH_MAX, "%s", original);
    node->shadow = shadow_of(size);
    node->next = self->nodes;
    *out = self->nodes = node;
    return 0;
}

static int open_original(struct overlay *self, const char *path, struct io_file **file)
{
    int error = self->base->ops->open(self->base, path, IO_READ_ONLY, file);
    if (!error) {
        (*file)->io = self->base;
        snprintf((*file)->path, IO_PATH_MAX, "%s", path);
    }
    return error;
}

static int find_node(struct overlay *self, const char *path, struct node **node)
{
    for (*node = self->nodes; *node; *node = (*node)->next) {
        if (strcmp((*node)->path, path) == 0)
            return 0;
    }
    if (!self->base || is_covered(self, path))
        return -ENOENT;
    struct io_file *original;
    int error = open_original(self, path, &original);
    if (error)
        return error;
    uint64_t size;
    error = self->base->ops->size(original, &size);
    io_close(original);
    return error ? error : add_node(self, path, path, size, node);
}

static void close_file(struct io_file *file)
{
    io_close(file_of(file)->original);
    free(file_of(file));
}

static int open_file(struct io *io, const char *path, int flags, struct io_file **file)
{
    struct overlay *self = overlay_of(io);
    struct overlay_file *opened = calloc(1, sizeof *opened);
    if (!opened)
        return -ENOMEM;
    int error = find_node(self, path, &opened->node);
    if (error == -ENOENT && flags & IO_CREATE)
        error = add_node(self, path, "", 0, &opened->node);
    if (!error && flags & IO_TRUNCATE)
        error = shadow_resize(&opened->node->shadow, 0);
    if (!error && opened->node->shadow.original_size > 0)
        error = open_original(self, opened->node->original, &opened->original);
    if (error)
        close_file(&opened->file);
    else
        *file = &opened->file;
    return error;
}

static int write_file(struct overlay *self, struct overlay_file *file, struct slice bytes,
                      uint64_t offset)
{
    int error = shadow_prepare(&file->node->shadow, self->temporary);
    if (!error)
        error = shadow_write(&file->node->shadow, file->original, bytes, offset);
    if (error)
        report(&self->io.reporter, REPORT_ERROR, "cannot write a temporary file in %s: %s",
               self->temporary, error_text(error));
    return error;
}

static void run_requests(struct io *io, struct io_request *requests, size_t count)
{
    for (struct io_request *request = requests; request < requests + count; request++) {
        struct overlay_file *file = file_of(request->file);
        if (request->action == IO_READ)
            request->error = shadow_read(&file->node->shadow, file->original, request->data,
                                         request->size, request->offset);
        else
            request->error = write_file(overlay_of(io), file,
                                        slice_of(request->data, request->size), request->offset);
    }
}

static int sync_file(UNUSED struct io_file *file)
{
    return 0;
}

static int measure_file(struct io_file *file, uint64_t *size)
{
    *size = file_of(file)->node->shadow.size;
    return 0;
}

static int resize_file(struct io_file *file, uint64_t size)
{
    return shadow_resize(&file_of(file)->node->shadow, size);
}

static bool was_made(const struct overlay *self, const char *path)
{
    for (const struct made_folder *folder = self->folders; folder; folder = folder->next) {
        if (strcmp(folder->path, path) == 0)
            return true;
    }
    return false;
}

/* Only a listing needs the folder. To a file it is just the start of its path. */
static int make_folder(struct io *io, const char *path)
{
    struct overlay *self = overlay_of(io);
    if (was_made(self, path))
        return 0;
    struct made_folder *folder = malloc(sizeof *folder);
    if (!folder)
        return -ENOMEM;
    snprintf(folder->path, IO_PATH_MAX, "%s", path);
    folder->next = self->folders;
    self->folders = folder;
    return 0;
}

static int sync_folder(UNUSED struct io *io, UNUSED const char *path)
{
    return 0;
}

struct listing {
    struct overlay *overlay;
    char prefix[IO_PATH_MAX + 1];
    io_name_visitor *visit;
    void *context;
};

static int list_if_uncovered(void *context, const char *name)
{
    struct listing *listing = context;
    char path[IO_PATH_MAX];
    bool fits = snprintf(path, sizeof path, "%s%s", listing->prefix, name) < (int)sizeof path;
    return fits && is_covered(listing->overlay, path) ? 0 : listing->visit(listing->context, name);
}

static int list_folder(struct io *io, const char *path, io_name_visitor *visit, void *context)
{
    struct overlay *self = overlay_of(io);
    struct listing listing = {self, "", visit, context};
    if (strcmp(path, ".") != 0)
        snprintf(listing.prefix, sizeof listing.prefix, "%s/", path);
    size_t length = strlen(listing.prefix);
    int error =
        self->base ? self->base->ops->list(self->base, path, list_if_uncovered, &listing) : 0;
    if (error == -ENOENT && was_made(self, path))
        error = 0;
    for (struct node *node = self->nodes; !error && node; node = node->next) {
        if (node->path[0] && strncmp(node->path, listing.prefix, length) == 0 &&
            !strchr(node->path + length, '/'))
            error = visit(context, node->path + length);
    }
    return error;
}

static int remove_file(struct io *io, const char *path)
{
    struct node *node;
    int error = find_node(overlay_of(io), path, &node);
    if (!error)
        node->path[0] = '\0';
    return error;
}

static int rename_file(struct io *io, const char *from, const char *to)
{
    struct node *node;
    int error = find_node(overlay_of(io), from, &node);
    if (error)
        return error;
    error = remove_file(io, to);
    if (error && error != -ENOENT)
        return error;
    snprintf(node->path, IO_PATH_MAX, "%s", to);
    return 0;
}

static int lock_store(struct io *io)
{
    struct io *base = overlay_of(io)->base;
    return base ? base->ops->lock(base) : 0;
}

/* The base's disk takes no write, so its space is no limit. */
static int measure_disk(UNUSED struct io *io, uint64_t *total, uint64_t *available)
{
    *total = *available = INT64_MAX;
    return 0;
}

static const struct io_ops overlay_ops = {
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

int overlay_open(struct io *base, const char *temporary, struct reporter reporter, struct io **out)
{
    struct overlay *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct overlay){
        .io = {.ops = &overlay_ops,
               .root = base ? base->root : "(temporary)",
               .reporter = reporter},
        .base = base,
        .temporary = temporary,
    };
    *out = &self->io;
    return 0;
}

void overlay_close(struct io *io)
{
    if (!io)
        return;
    struct overlay *self = overlay_of(io);
    for (struct node *node = self->nodes, *next; node; node = next) {
        next = node->next;
        shadow_destroy(&node->shadow);
        free(node);
    }
    for (struct made_folder *folder = self->folders, *next; folder; folder = next) {
        next = folder->next;
        free(folder);
    }
    free(self);
}
