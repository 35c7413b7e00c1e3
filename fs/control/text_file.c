#include "fs/control/text_file.h"

#include <fcntl.h>
#include <stdlib.h>

struct text_file {
    struct handle handle;
    const struct text_kind *kind;
    struct node *node;
    pthread_mutex_t mutex; /* guards the rest; taken before any view's */
    bool rendered;
    struct buffer text;
};

static struct text_file *text_file_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct text_file, handle);
}

static int read_text(struct op *op, struct handle *handle, uint64_t offset, size_t size)
{
    struct text_file *file = text_file_of(handle);
    int error = 0;
    pthread_mutex_lock(&file->mutex);
    if (file->kind->render && (!file->rendered || (offset == 0 && !file->kind->once))) {
        buffer_reset(&file->text);
        error = file->kind->render(op, file->node, &file->text);
        op_release(op);
        if (!error)
            error = buffer_status(&file->text);
        file->rendered = !error;
    }
    if (!error && offset < file->text.size)
        buffer_append(&op->reply.bytes, file->text.data + offset,
                      min_u64(size, file->text.size - offset));
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static int write_text(struct op *op, struct handle *handle,
                      UNUSED const struct fuse_file_info *info, UNUSED uint64_t offset,
                      struct slice bytes)
{
    struct text_file *file = text_file_of(handle);
    return file->kind->accept(op, file->node, bytes);
}

static void release_text(UNUSED struct op *op, struct handle *handle, UNUSED bool closed)
{
    buffer_free(&text_file_of(handle)->text);
    free(text_file_of(handle));
}

int text_file_open(struct op *op, struct node *node, int flags, const struct text_kind *kind)
{
    static const struct handle_kind handle_kind = {
        .read = read_text,
        .write = write_text,
        .release = release_text,
    };
    if (!kind->accept && ((flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC))
        return -EACCES;
    struct text_file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    file->kind = kind;
    file->node = node;
    pthread_mutex_init(&file->mutex, NULL);
    handle_open(op, &file->handle, &handle_kind);
    return 0;
}
