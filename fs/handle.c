#include "fs/handle.h"

void handle_open(struct op *op, struct handle *handle, const struct handle_kind *kind)
{
    handle->kind = kind;
    pthread_mutex_lock(&op->fs->mutex);
    list_append(&op->fs->handles, &handle->link);
    pthread_mutex_unlock(&op->fs->mutex);
    op->reply.kind = REPLY_OPEN;
    op->reply.file.fh = (uintptr_t)handle;
    /* Records change by other paths than their own node, so the kernel must not cache them. */
    op->reply.file.direct_io = true;
    op->reply.file.noflush = !kind->flush;
}

void handle_expect_release(struct fs *fs, struct handle *handle, bool expects)
{
    if (atomic_exchange(&handle->expects_release, expects) == expects)
        return;
    if (expects)
        order_expect(&fs->order);
    else
        order_stop_expecting(&fs->order);
}

void handle_note_release(struct fs *fs, struct handle *handle)
{
    handle->awaited = handle->expects_release;
    fs->order.releasing += handle->awaited;
}

void handle_release(struct op *op, struct handle *handle, bool closed)
{
    struct fs *fs = op->fs;
    pthread_mutex_lock(&fs->mutex);
    list_remove(&handle->link);
    pthread_mutex_unlock(&fs->mutex);
    bool expected = handle->expects_release;
    op->awaited = handle->awaited;
    handle->kind->release(op, handle, closed);
    op_release(op);
    if (expected) {
        order_note_commit(&fs->order, op->anchor.tick);
        order_stop_expecting(&fs->order);
    }
    op_stop_being_awaited(op);
}

static struct handle *find_orphan(struct fs *fs)
{
    struct handle *orphan = NULL;
    pthread_mutex_lock(&fs->mutex);
    LIST_EACH(struct handle, handle, &fs->handles, link)
        orphan = handle->is_orphan ? handle : orphan;
    pthread_mutex_unlock(&fs->mutex);
    return orphan;
}

void handle_release_orphans(struct fs *fs)
{
    for (; fs->orphans > 0; fs->orphans--) {
        struct op op;
        op_start(&op, fs, NULL);
        handle_release(&op, find_orphan(fs), false);
    }
}
