#include "cluster/membership.h"

#include "cluster/install.h"
#include "engines/file_header.h"

enum {
    FIELD_COUNT = 6,
    FILE_SIZE = 32 + 8 * FIELD_COUNT,
};

static const struct file_kind kind = {"tandemcl", 1, FIELD_COUNT};

int membership_load(struct io *io, struct membership *membership)
{
    *membership = (struct membership){0};
    struct io_file *file;
    int error = io_open(io, MEMBERSHIP_PATH, IO_READ_ONLY, &file);
    if (error)
        return error == -ENOENT ? 0 : error;
    uint8_t bytes[FILE_SIZE] = {0};
    uint64_t size = 0, fields[FIELD_COUNT] = {0};
    error = io_size(file, &size);
    if (!error && size)
        error = io_read(file, bytes, min_u64(size, sizeof bytes), 0);
    io_close(file);
    if (!error)
        error = file_header_decode(bytes, &kind, (struct engine_home){.io = io}, MEMBERSHIP_PATH,
                                   fields);
    if (!error && (fields[0] == STAGE_NONE || fields[0] > STAGE_MEMBER))
        error = io_damaged(io, MEMBERSHIP_PATH, 24, "its stage is unknown");
    if (!error)
        *membership =
            (struct membership){fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]};
    return error;
}

static int write_and_close(struct io_file *file, const struct membership *membership)
{
    uint8_t bytes[FILE_SIZE];
    uint64_t fields[FIELD_COUNT] = {membership->stage,     membership->cluster_id,
                                    membership->member_id, membership->term,
                                    membership->term_id,   membership->has_led};
    file_header_encode(bytes, &kind, (struct engine_home){.io = file->io}, fields);
    int error = io_write(file, bytes, sizeof bytes, 0);
    if (!error)
        error = io_sync(file);
    io_close(file);
    return error;
}

static int create(struct io *io, const struct membership *membership)
{
    struct io_file *file;
    int error = io_open(io, MEMBERSHIP_DRAFT_PATH, IO_CREATE | IO_TRUNCATE, &file);
    if (!error)
        error = write_and_close(file, membership);
    if (!error)
        error = io_rename(io, MEMBERSHIP_DRAFT_PATH, MEMBERSHIP_PATH);
    if (error)
        io_remove(io, MEMBERSHIP_DRAFT_PATH);
    return error;
}

/* The folder is synced in any case, as a process that made the file may have been killed first. */
int membership_save(struct io *io, const struct membership *membership)
{
    struct io_file *file;
    int error;
    if (membership->stage == STAGE_NONE)
        error = io_remove(io, MEMBERSHIP_PATH);
    else if ((error = io_open(io, MEMBERSHIP_PATH, 0, &file)) == 0)
        error = write_and_close(file, membership);
    else if (error == -ENOENT)
        error = create(io, membership);
    return error ? error : io_sync_folder(io, ".");
}

int membership_refuse(struct io *io)
{
    struct membership membership;
    int error = membership_load(io, &membership);
    if (error || membership.stage == STAGE_NONE)
        return error;
    report(
        &io->reporter, REPORT_ERROR,
        "the store %s is a member of a cluster; mount it with etcd= and cluster=, or take it out "
        "for good with 'tandemfs cluster leave'",
        io->root);
    return -EPERM;
}

int membership_leave(struct io *io)
{
    struct membership membership;
    int error = io_lock(io);
    if (!error)
        error = membership_load(io, &membership);
    if (error || membership.stage == STAGE_NONE)
        return error ? error : -ENOENT;
    error = install_recover(io, &membership);
    return error ? error : membership_save(io, &(struct membership){.stage = STAGE_NONE});
}
