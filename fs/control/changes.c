/* `.changes`: each handle follows the feed from its own cursor. */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>

#include "feed/feed.h"
#include "fs/batch/text.h"
#include "fs/control/control.h"
#include "fs/tree/follower.h"

#define PAUSE (10 * MILLISECOND)

enum {
    TEXT_AHEAD = 4096, /* a shell reads a byte at a time */
};

struct waiting_read {
    struct list link;
    fuse_req_t request;
    size_t size;
};

struct changes_file {
    struct handle handle;
    struct caller caller;
    struct list link; /* among the waiters' files, under their mutex */

    pthread_mutex_t mutex; /* guards the rest */
    struct follower *follower;
    struct buffer text;
    size_t sent;         /* of `text` */
    uint64_t quiet_till; /* clock_steady(): a reader that has caught up gets no more before */
    struct list reads;
    struct fuse_pollhandle *poll;
};

static struct changes_file *changes_file_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct changes_file, handle);
}

/* Returns 0 if there is text to send, -EAGAIN if there is none yet, or an error. */
static int fill(struct changes_file *file, size_t size)
{
    if (file->sent < file->text.size)
        return 0;
    size_t wanted = max_u64(size, TEXT_AHEAD);
    file->text.size = file->sent = 0;
    int error = follower_read(file->follower, &file->text, wanted);
    if (file->text.size == 0)
        return error ? error : -EAGAIN;
    file->quiet_till = file->text.size < wanted ? clock_steady() + PAUSE : 0;
    return 0;
}

static bool is_early(const struct changes_file *file)
{
    return file->sent == file->text.size && clock_steady() < file->quiet_till;
}

static struct slice take_text(struct changes_file *file, size_t size)
{
    struct slice text = slice_skip(buffer_slice(&file->text), file->sent);
    text.size = min_u64(text.size, size);
    file->sent += text.size;
    return text;
}

static void answer(struct changes_file *file, struct waiting_read *read, int error)
{
    struct slice text = take_text(file, error ? 0 : read->size);
    if (error)
        fuse_reply_err(read->request, -error);
    else
        fuse_reply_buf(read->request, (const char *)text.data, text.size);
    list_remove(&read->link);
    free(read);
}

static void forget_poll(struct changes_file *file)
{
    if (file->poll)
        fuse_pollhandle_destroy(file->poll);
    file->poll = NULL;
}

/* Returns whether anybody still waits. */
static bool serve(struct changes_file *file, bool stopping)
{
    pthread_mutex_lock(&file->mutex);
    LIST_EACH(struct waiting_read, read, &file->reads, link) {
        int error = stopping                              ? -ENOTCONN
                    : fuse_req_interrupted(read->request) ? -EINTR
                                                          : fill(file, read->size);
        if (error != -EAGAIN)
            answer(file, read, error);
    }
    if (file->poll && (stopping || fill(file, 0) != -EAGAIN)) {
        fuse_lowlevel_notify_poll(file->poll);
        forget_poll(file);
    }
    bool waits = file->poll || !list_empty(&file->reads);
    pthread_mutex_unlock(&file->mutex);
    return waits;
}

/* Needs the mutex, but lets go of it for each file, whose changes may have to come from the disk.
 */
static void serve_all(struct changes_waiters *waiters, bool stopping)
{
    struct list due;
    list_init(&due);
    list_move_all(&due, &waiters->files);
    while (!list_empty(&due)) {
        struct changes_file *file = waiters->served =
            CONTAINER_OF(due.next, struct changes_file, link);
        list_remove(&file->link);
        pthread_mutex_unlock(&waiters->mutex);
        bool waits = serve(file, stopping);
        pthread_mutex_lock(&waiters->mutex);
        if (waits && list_empty(&file->link))
            list_append(&waiters->files, &file->link);
        waiters->served = NULL;
        pthread_cond_broadcast(&waiters->changed);
    }
}

static void *look_after(void *argument)
{
    struct changes_waiters *waiters = argument;
    struct turnstile *turnstile = &CONTAINER_OF(waiters, struct fs, changes)->turnstile;
    pthread_mutex_lock(&waiters->mutex);
    while (!waiters->stopping) {
        if (list_empty(&waiters->files)) {
            pthread_cond_wait(&waiters->changed, &waiters->mutex);
            continue;
        }
        pthread_mutex_unlock(&waiters->mutex);
        usleep(PAUSE / MICROSECOND);
        turnstile_enter(turnstile);
        pthread_mutex_lock(&waiters->mutex);
        serve_all(waiters, false);
        turnstile_leave(turnstile);
    }
    serve_all(waiters, true);
    pthread_mutex_unlock(&waiters->mutex);
    return NULL;
}

void changes_waiters_init(struct changes_waiters *waiters)
{
    pthread_mutex_init(&waiters->mutex, NULL);
    pthread_cond_init(&waiters->changed, NULL);
    list_init(&waiters->files);
}

void changes_waiters_stop(struct changes_waiters *waiters)
{
    pthread_mutex_lock(&waiters->mutex);
    waiters->stopping = true;
    pthread_cond_broadcast(&waiters->changed);
    pthread_mutex_unlock(&waiters->mutex);
    if (waiters->started)
        pthread_join(waiters->thread, NULL);
}

static int start_thread(struct changes_waiters *waiters)
{
    pthread_mutex_lock(&waiters->mutex);
    int error =
        waiters->started ? 0 : thread_start(&waiters->thread, "changes", look_after, waiters);
    waiters->started = !error;
    pthread_mutex_unlock(&waiters->mutex);
    return error;
}

/* Needs the file's mutex: once that is free the request may be answered, and the file closed. */
static void enlist(struct changes_waiters *waiters, struct changes_file *file)
{
    pthread_mutex_lock(&waiters->mutex);
    if (list_empty(&file->link))
        list_append(&waiters->files, &file->link);
    pthread_cond_broadcast(&waiters->changed);
    pthread_mutex_unlock(&waiters->mutex);
}

static int park(struct op *op, struct changes_file *file, size_t size)
{
    struct waiting_read *read = malloc(sizeof *read);
    if (!read)
        return -ENOMEM;
    *read = (struct waiting_read){.request = op->request, .size = size};
    list_append(&file->reads, &read->link);
    enlist(&op->fs->changes, file);
    op->reply.kind = REPLY_LATER;
    return 0;
}

static int read_changes(struct op *op, struct handle *handle, UNUSED uint64_t offset, size_t size)
{
    struct changes_file *file = changes_file_of(handle);
    bool blocks = !(op->open_flags & O_NONBLOCK);
    pthread_mutex_lock(&file->mutex);
    int error = blocks && is_early(file) ? -EAGAIN : fill(file, size);
    if (!error)
        buffer_append_slice(&op->reply.bytes, take_text(file, size));
    else if (error == -EAGAIN && blocks)
        error = park(op, file, size);
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static unsigned poll_changes(struct op *op, struct handle *handle, struct fuse_pollhandle *poll)
{
    struct changes_file *file = changes_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    int error = poll && is_early(file) ? -EAGAIN : fill(file, 0);
    /* Also when it is ready: epoll asks again only after it has been told to. */
    if (poll) {
        forget_poll(file);
        file->poll = poll;
        enlist(&op->fs->changes, file);
    }
    pthread_mutex_unlock(&file->mutex);
    return POLLOUT | POLLWRNORM | (error == -EAGAIN ? 0 : POLLIN | POLLRDNORM);
}

static int write_cursor(UNUSED struct op *op, struct handle *handle,
                        UNUSED const struct fuse_file_info *info, UNUSED uint64_t offset,
                        struct slice bytes)
{
    struct changes_file *file = changes_file_of(handle);
    struct slice rest = text_trim(bytes);
    int64_t cursor = 0;
    if (rest.size == 0)
        return 0;
    if (!text_is(text_take_word(&rest), "from") || text_parse_integer(text_trim(rest), &cursor) ||
        cursor < 0)
        return -EINVAL;
    pthread_mutex_lock(&file->mutex);
    buffer_reset(&file->text);
    file->sent = file->quiet_till = 0;
    int error = follower_seek(file->follower, (hot_time){(uint64_t)cursor});
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static void survive(UNUSED struct fs *fs, struct handle *handle, enum upheaval upheaval)
{
    if (upheaval == UPHEAVAL_STORE_BACK)
        follower_reopen(changes_file_of(handle)->follower);
}

static void free_file(struct changes_file *file)
{
    follower_close(file->follower);
    buffer_free(&file->text);
    free(file->caller.groups);
    free(file);
}

static void release_changes(struct op *op, struct handle *handle, UNUSED bool closed)
{
    struct changes_file *file = changes_file_of(handle);
    struct changes_waiters *waiters = &op->fs->changes;
    pthread_mutex_lock(&waiters->mutex);
    while (waiters->served == file)
        pthread_cond_wait(&waiters->changed, &waiters->mutex);
    list_remove(&file->link);
    pthread_mutex_unlock(&waiters->mutex);
    forget_poll(file);
    free_file(file);
}

static int open_changes(struct op *op, UNUSED struct node *node, UNUSED int flags)
{
    static const struct handle_kind kind = {
        .read = read_changes,
        .write = write_cursor,
        .poll = poll_changes,
        .survive = survive,
        .release = release_changes,
    };
    struct fs *fs = op->fs;
    if (!feed_is_on(fs->manager->feed))
        return -EOPNOTSUPP;
    struct changes_file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    int error = op_caller(op, &file->caller);
    bool sees_all = !fs->options->allow_other || caller_is_root(&file->caller);
    if (!error)
        error = follower_open(fs->manager, sees_all ? NULL : &file->caller, &file->follower);
    if (!error)
        error = start_thread(&fs->changes);
    if (error) {
        free_file(file);
        return error;
    }
    pthread_mutex_init(&file->mutex, NULL);
    list_init(&file->link);
    list_init(&file->reads);
    handle_open(op, &file->handle, &kind);
    op->reply.file.nonseekable = true;
    return 0;
}

const struct control control_changes = {CONTROL_CHANGES, S_IFREG | 0666, .open = open_changes};
