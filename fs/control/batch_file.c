/* `.batch`: connects each open handle to its own stream of lines and replies. */
#include <fcntl.h>
#include <stdlib.h>

#include "base/checksum.h"
#include "fs/batch/batch.h"
#include "fs/control/control.h"
#include "fs/process.h"

enum {
    /* The kernel hands a larger write() over in pieces, and stops at the first that fails. It also
     * cuts a writev() after 256 segments, which may be a byte each. */
    FULL_PIECE = 1024 * 1024 - 4096,
    SHORTEST_PIECE = 256,
    FINGERPRINT_BYTES = 256,
};

struct batch_file {
    struct handle handle;
    struct list link;
    struct caller caller;
    _Atomic uint64_t open_since;
    _Atomic bool can_expire;
    _Atomic bool is_writing;

    pthread_mutex_t mutex; /* guards the rest; taken before the gate */
    struct batch *batch;
    struct last_writer writer;
    bool may_continue; /* the next piece may belong to the same call as the last */
    bool continued;    /* so might the last piece */
    bool was_full;
    int lasting_error;
    int repeat_error;
    uint64_t fingerprint; /* of the last piece that ran */
};

static struct batch_file *batch_file_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct batch_file, handle);
}

static void unlock(struct batch_file *file)
{
    file->open_since = batch_open_since(file->batch);
    file->can_expire = batch_can_expire(file->batch);
    pthread_mutex_unlock(&file->mutex);
}

/* A writer that reads or closes has seen the result of its last write. */
static void end_of_call(struct op *op, struct batch_file *file)
{
    if (op_thread(op) != file->writer.thread)
        return;
    file->may_continue = false;
    file->repeat_error = 0;
}

static int read_replies(struct op *op, struct handle *handle, UNUSED uint64_t offset, size_t size)
{
    struct batch_file *file = batch_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    end_of_call(op, file);
    buffer_append_slice(&op->reply.bytes, batch_read(file->batch, size));
    unlock(file);
    return 0;
}

/* When a later piece fails, the kernel reports the earlier ones as a short write, and the caller
 * sends the failed piece again. That must not run twice: it gets the error that it missed.
 * When a full piece fails, the rest of its write() may never come, and what does come could start
 * in mid-line or mid-transaction. Nothing more is run then. */
static void note_failure(struct batch_file *file, int error)
{
    if (file->was_full) {
        file->lasting_error = error;
        batch_abandon(file->batch);
    } else if (file->continued) {
        file->repeat_error = error;
    }
    file->may_continue = false;
}

static void settle(void *context, int error)
{
    struct batch_file *file = context;
    pthread_mutex_lock(&file->mutex);
    batch_settle(file->batch, error);
    if (error)
        note_failure(file, error);
    unlock(file);
}

static int run_piece(struct op *op, struct batch_file *file, uint64_t offset, struct slice bytes)
{
    uint64_t fingerprint =
        checksum(slice_of(bytes.data, min_u64(bytes.size, FINGERPRINT_BYTES)), offset);
    int error = file->lasting_error;
    if (!error && fingerprint == file->fingerprint)
        error = file->repeat_error;
    file->repeat_error = 0;
    if (error)
        return error;

    file->fingerprint = fingerprint;
    file->was_full = bytes.size >= FULL_PIECE;
    file->continued = file->may_continue;
    file->may_continue = bytes.size >= SHORTEST_PIECE;
    error = batch_write(file->batch, bytes, op_interruption(op));
    if (error)
        note_failure(file, error);
    return error;
}

static int write_lines(struct op *op, struct handle *handle,
                       UNUSED const struct fuse_file_info *info, uint64_t offset,
                       struct slice bytes)
{
    struct batch_file *file = batch_file_of(handle);
    file->is_writing = true;
    pthread_mutex_lock(&file->mutex);
    handle_expect_release(op->fs, handle, false);
    last_writer_note(&file->writer, op_thread(op));
    int error = run_piece(op, file, offset, bytes);
    op_depend_on(op, batch_anchor(file->batch));
    unlock(file);
    file->is_writing = false;
    op->reply.settled = settle;
    op->reply.context = file;
    return error;
}

static int flush_lines(struct op *op, struct handle *handle)
{
    struct batch_file *file = batch_file_of(handle);
    /* A write that waits at the gate must not hold up a child that closes its copy. The writer's
     * own close comes later. */
    if (file->is_writing)
        return 0;
    pthread_mutex_lock(&file->mutex);
    end_of_call(op, file);
    if (batch_is_unfinished(file->batch) && process_of(op_thread(op)) == file->writer.process &&
        process_is_killed(op_thread(op)))
        batch_abandon(file->batch);
    handle_expect_release(op->fs, handle, batch_is_unfinished(file->batch));
    unlock(file);
    return 0;
}

static void survive(UNUSED struct fs *fs, struct handle *handle, enum upheaval upheaval)
{
    struct batch_file *file = batch_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    batch_interrupt(file->batch, upheaval_reason(upheaval));
    unlock(file);
}

static void release_lines(struct op *op, struct handle *handle, bool closed)
{
    struct batch_file *file = batch_file_of(handle);
    pthread_mutex_lock(&op->fs->mutex);
    list_remove(&file->link);
    pthread_mutex_unlock(&op->fs->mutex);
    const char *reason;
    if (closed && batch_finish(file->batch, op_interruption(op), &reason))
        report(&op->fs->options->reporter, REPORT_NOTICE,
               "the last line written to .batch had no newline, and failed: %s", reason);
    op_depend_on(op, batch_anchor(file->batch));
    batch_close(file->batch);
    free(file->caller.groups);
    free(file);
}

static int open_batch(struct op *op, UNUSED struct node *node, int flags)
{
    static const struct handle_kind kind = {
        .read = read_replies,
        .write = write_lines,
        .flush = flush_lines,
        .survive = survive,
        .release = release_lines,
    };
    struct fs *fs = op->fs;
    struct batch_file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    struct batch_options options = {
        .manager = fs->manager,
        .caller = &file->caller,
        .quota = &fs->quota,
        .read_only = fs->options->read_only,
        .keeps_replies = (flags & O_ACCMODE) == O_RDWR,
        .timeout_seconds = fs->options->txn_timeout_seconds,
        .procs = fs->procs,
    };
    int error = op_caller(op, &file->caller);
    file->caller.umask = process_umask(op_thread(op));
    options.guards_rights = fs->options->allow_other && !caller_is_root(&file->caller);
    if (!error)
        error = batch_open(&options, &file->batch);
    if (error) {
        free(file->caller.groups);
        free(file);
        return error;
    }
    pthread_mutex_init(&file->mutex, NULL);
    pthread_mutex_lock(&fs->mutex);
    list_append(&fs->batches, &file->link);
    pthread_mutex_unlock(&fs->mutex);
    handle_open(op, &file->handle, &kind);
    /* A shell then reads replies a byte at a time, instead of reading ahead and seeking back. */
    op->reply.file.nonseekable = true;
    return 0;
}

struct open_batches batch_files_sweep(struct fs *fs)
{
    struct open_batches open = {0, UINT64_MAX};
    pthread_mutex_lock(&fs->mutex);
    LIST_EACH(struct batch_file, file, &fs->batches, link) {
        if (file->can_expire && pthread_mutex_trylock(&file->mutex) == 0) {
            batch_expire(file->batch);
            unlock(file);
        }
        uint64_t since = file->open_since;
        if (since)
            open = (struct open_batches){open.count + 1, min_u64(open.oldest, since)};
    }
    pthread_mutex_unlock(&fs->mutex);
    return open;
}

const struct control control_batch = {CONTROL_BATCH, S_IFREG | 0666, .open = open_batch};
