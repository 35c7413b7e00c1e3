/* `.backup`: each handle gives a dump of the store as it was at the open. */
#include <fcntl.h>
#include <stdlib.h>

#include "backup/dump.h"
#include "fs/control/control.h"
#include "fs/workers.h"

struct backup_file {
    struct handle handle;
    pthread_mutex_t mutex; /* guards `dump` */
    struct dump *dump;
};

static struct backup_file *backup_file_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct backup_file, handle);
}

static int read_dump(struct op *op, struct handle *handle, UNUSED uint64_t offset, size_t size)
{
    struct backup_file *file = backup_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    int error = file->dump ? dump_read(file->dump, size, &op->reply.bytes) : -ESTALE;
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static void survive(UNUSED struct fs *fs, struct handle *handle, enum upheaval upheaval)
{
    if (upheaval != UPHEAVAL_STORE_GOES)
        return;
    dump_close(backup_file_of(handle)->dump);
    backup_file_of(handle)->dump = NULL;
}

static void release_dump(UNUSED struct op *op, struct handle *handle, UNUSED bool closed)
{
    dump_close(backup_file_of(handle)->dump);
    free(backup_file_of(handle));
}

/* It passes by the rights of every record, so it is for those who can read the store's files. */
static int open_backup(struct op *op, UNUSED struct node *node, int flags)
{
    static const struct handle_kind kind = {
        .read = read_dump, .survive = survive, .release = release_dump};
    uid_t user = op_owner(op).uid;
    if ((flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC ||
        (user != 0 && user != op->fs->owner.uid))
        return -EACCES;
    workers_expect_wait();
    struct backup_file *file = calloc(1, sizeof *file);
    int error = file ? dump_open(op->fs->manager, DUMP_MOVES_ENDED, &file->dump) : -ENOMEM;
    if (error) {
        free(file);
        return error;
    }
    pthread_mutex_init(&file->mutex, NULL);
    handle_open(op, &file->handle, &kind);
    op->reply.file.nonseekable = true;
    return 0;
}

const struct control control_backup = {CONTROL_BACKUP, S_IFREG | 0400, .stays = true,
                                       .open = open_backup};
