/* `.tables/NAME/indexes`: a line for each index of a table, and the way to change them.
 *
 * A shell writes line by line, and ignores errors from close(). So each write builds what its lines
 * ask for, and gives the verdict. What the text does not name goes only at the close, and only if
 * the text was to replace the old one and all of it has been accepted. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/control/control.h"
#include "fs/index/build.h"
#include "fs/process.h"

#define TEXT_MAX (64 * KIB)
#define FAILURE_PAUSE (5 * SECOND)

struct indexes_file {
    struct handle handle;
    struct node *node;
    uint64_t table;
    bool appends;
    pid_t opener;

    pthread_mutex_t mutex; /* guards the rest; taken before the gate */
    struct buffer shown;
    struct buffer text;
    struct index_list wanted; /* by `text` */
    /* An index that was made for a line without its newline, which may yet go on. Its id is 0 if
     * there is none. */
    struct index tentative;
    bool must_drop;
    int spoiled;
    struct last_writer writer;
};

static struct indexes_file *indexes_file_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct indexes_file, handle);
}

static int render(struct op *op, struct indexes_file *file)
{
    struct index_list list;
    int error = op_read(op, file->node->view);
    if (!error)
        error = definitions_load(op->tree->txn, file->table, TXN_COMMITTED, &list);
    op_release(op);
    if (error)
        return error;
    definitions_filter(&list, index_is_live);
    buffer_reset(&file->shown);
    for (size_t i = 0; i < list.count; i++) {
        buffer_append_text(&file->shown, index_is_ready(&list.items[i]) ? "" : "# building: ");
        definitions_append_line(&file->shown, &list.items[i]);
        buffer_append_byte(&file->shown, '\n');
    }
    return buffer_status(&file->shown);
}

static int read_lines(struct op *op, struct handle *handle, uint64_t offset, size_t size)
{
    struct indexes_file *file = indexes_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    int error = offset == 0 || !file->shown.size ? render(op, file) : 0;
    if (!error && offset < file->shown.size)
        buffer_append(&op->reply.bytes, file->shown.data + offset,
                      min_u64(size, file->shown.size - offset));
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static struct index_job job_for(struct op *op, struct indexes_file *file)
{
    return (struct index_job){op->fs->manager, file->table, op_interruption(op), .id = 0};
}

/* An appender's lines count on top of those that the table has. */
static int check_count(struct op *op, struct indexes_file *file, struct buffer *reason)
{
    struct index_list list;
    int error = op_read(op, file->node->view);
    if (!error)
        error = definitions_load(op->tree->txn, file->table, TXN_COMMITTED, &list);
    op_release(op);
    if (error)
        return error;
    size_t count = file->wanted.count;
    for (size_t i = 0; i < list.count; i++)
        count +=
            index_is_live(&list.items[i]) && !definitions_find_field(&file->wanted, &list.items[i]);
    if (count <= INDEXES_MAX)
        return 0;
    buffer_printf(reason, "a table has at most %d indexes", INDEXES_MAX);
    return -E2BIG;
}

/* If the caller is interrupted, a build that has begun goes on in the background. */
static int build_wanted(struct op *op, struct indexes_file *file, struct buffer *reason)
{
    struct index_job job = job_for(op, file);
    job.complaint = reason;
    job.id = file->tentative.id;
    int error =
        job.id && !definitions_find_field(&file->wanted, &file->tentative) ? index_drop(&job) : 0;
    op_depend_on(op, job.anchor);
    if (!error && file->appends)
        error = check_count(op, file, reason);
    op->fs->index_builders++;
    for (size_t i = 0; !error && i < file->wanted.count; i++) {
        error = index_build(&job, &file->wanted.items[i]);
        if (job.is_new) {
            file->tentative = file->wanted.items[i];
            file->tentative.id = job.id;
        }
    }
    op->fs->index_builders--;
    if (file->text.data[file->text.size - 1] == '\n')
        file->tentative.id = 0;
    op_depend_on(op, job.anchor);
    return error;
}

/* An error number cannot say which line or records are at fault, so the log does. */
static void report_refusal(struct op *op, struct indexes_file *file, const char *reason)
{
    struct buffer path = {0};
    if (op_read(op, file->node->view) == 0)
        tree_append_path(op->tree, (struct place){.folder = {file->table, file->table}}, &path);
    op_release(op);
    report(&op->fs->options->reporter, REPORT_NOTICE, "cannot change the indexes of %s: %s",
           buffer_text(&path), reason);
    buffer_free(&path);
}

/* The next primary carries on with what has begun, which EROFS would deny. */
static int unless_begun(int error)
{
    return error == -EROFS ? -ETIMEDOUT : error;
}

static int take_text(struct op *op, struct indexes_file *file, struct slice bytes)
{
    if (file->text.size + bytes.size > TEXT_MAX)
        return -E2BIG;
    if (fs_is_read_only(op->fs))
        return -EROFS;
    struct buffer reason = {0};
    buffer_append_slice(&file->text, bytes);
    int error = buffer_status(&file->text);
    if (!error)
        error = definitions_parse(buffer_slice(&file->text), &file->wanted, &reason);
    if (!error && file->text.size)
        error = unless_begun(build_wanted(op, file, &reason));
    if (error && reason.size)
        report_refusal(op, file, buffer_text(&reason));
    buffer_free(&reason);
    return error;
}

static int write_lines(struct op *op, struct handle *handle,
                       UNUSED const struct fuse_file_info *info, UNUSED uint64_t offset,
                       struct slice bytes)
{
    struct indexes_file *file = indexes_file_of(handle);
    pthread_mutex_lock(&file->mutex);
    handle_expect_release(op->fs, handle, false);
    last_writer_note(&file->writer, op_thread(op));
    if (!file->spoiled)
        file->spoiled = take_text(op, file, bytes);
    int error = file->spoiled;
    /* After EINTR a program would send the same bytes again. */
    if (error == -EINTR)
        file->spoiled = -ECANCELED;
    file->must_drop = !error && !file->appends;
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static int drop_unwanted(struct op *op, struct indexes_file *file)
{
    struct index_job job = job_for(op, file);
    int error =
        fs_is_read_only(op->fs) ? -EROFS : unless_begun(index_drop_others(&job, &file->wanted));
    op_depend_on(op, job.anchor);
    file->must_drop = false;
    return error;
}

/* As for a record, a copy that is closed before the first write or by a child decides nothing. */
static int flush_lines(struct op *op, struct handle *handle)
{
    struct indexes_file *file = indexes_file_of(handle);
    /* A write that is still building must not hold up a child that closes its copy. */
    if (pthread_mutex_trylock(&file->mutex))
        return 0;
    pid_t caller = file->must_drop ? process_of(op_thread(op)) : 0;
    if (caller && (caller == file->opener || caller == file->writer.process) &&
        process_is_killed(op_thread(op))) {
        file->spoiled = -ECANCELED;
        file->must_drop = false;
    }
    bool is_due = file->must_drop && file->text.size && caller == file->opener;
    int error = is_due ? drop_unwanted(op, file) : 0;
    handle_expect_release(op->fs, handle, file->must_drop);
    pthread_mutex_unlock(&file->mutex);
    return error;
}

static void release_lines(struct op *op, struct handle *handle, bool closed)
{
    struct indexes_file *file = indexes_file_of(handle);
    int error = closed && file->must_drop ? drop_unwanted(op, file) : 0;
    if (error)
        report_refusal(op, file, error_text(error));
    buffer_free(&file->shown);
    buffer_free(&file->text);
    free(file);
}

static int open_indexes(struct op *op, struct node *node, int flags)
{
    static const struct handle_kind kind = {
        .read = read_lines,
        .write = write_lines,
        .flush = flush_lines,
        .release = release_lines,
    };
    bool writes = (flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC;
    if (writes && fs_is_read_only(op->fs))
        return -EROFS;
    struct indexes_file *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    op_lock(op, node->view);
    file->node = node;
    file->table = node->folder.table;
    file->must_drop = flags & O_TRUNC;
    file->appends = flags & O_APPEND && !file->must_drop;
    file->opener = writes ? process_of(op_thread(op)) : 0;
    pthread_mutex_init(&file->mutex, NULL);
    handle_open(op, &file->handle, &kind);
    op->reply.file.noflush = !writes;
    return 0;
}

const struct control control_indexes = {
    CONTROL_INDEXES,
    S_IFREG | 0644,
    .describe = control_borrow_rights,
    .open = open_indexes,
};

/* A user's own build comes first, and is left to give that user the verdict. */
static bool must_pause(void *context)
{
    struct fs *fs = context;
    return fs->indexer.stopping || fs->index_builders;
}

void indexes_resume(struct fs *fs)
{
    engine_time catalog = fs->manager->catalog_changed;
    if (manager_refusal(fs->manager) || must_pause(fs) || clock_steady() < fs->index_after ||
        catalog + 1 == fs->indexes_settled)
        return;
    int error = index_resume_all(fs->manager, (struct interruption){must_pause, fs});
    if (!error)
        fs->indexes_settled = catalog + 1;
    else if (error != -EINTR)
        fs->index_after = clock_steady() + FAILURE_PAUSE;
}
