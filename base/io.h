/* The one way to a store's files. Paths are relative to the store's folder.
 *
 * Nothing is durable until it is synced: a file's bytes and size by io_sync() or a durable request,
 * a creation, rename or removal by io_sync_folder() on the folder that holds the name. A power cut
 * may keep any subset of the unsynced sectors, but does not tear a sector.
 *
 * Thread-safe. Every function returns 0 or a negative errno, and reports a failure with the file
 * and offset itself. Only -ENOENT from io_open() and io_remove(), and -EBUSY from io_lock(), are
 * left to the caller to explain. */
#pragma once

#include "base/report.h"
#include "base/slice.h"

enum {
    IO_SECTOR = 512,
    IO_BLOCK = 4096,
    IO_PATH_MAX = 64,
    IO_BATCH_MAX = 64,
};

enum io_flags {
    IO_READ_ONLY = 1,
    IO_CREATE = 2, /* if it is missing */
    IO_TRUNCATE = 4,
    IO_DIRECT = 8, /* bypass the page cache if possible; addresses, offsets and sizes must then be
                      multiples of IO_BLOCK */
};

struct io {
    const struct io_ops *ops;
    const char *root; /* for messages */
    struct reporter reporter;
    void (*before_wait)(void); /* if set, is called before each transfer, in the caller's thread */
};

struct io_file {
    struct io *io;
    char path[IO_PATH_MAX];
};

enum io_action {
    IO_READ, /* fails with -ENODATA if the file ends early */
    IO_WRITE,
    IO_WRITE_DURABLY,
};

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of a call's arguments
struct io_request {
    struct io_file *file;
    enum io_action action;
    void *data;
    size_t size;
    uint64_t offset;
    int error;
};

/* Returns 0 to go on, or a negative errno. */
typedef int io_name_visitor(void *context, const char *name);

/* What an implementation provides. It reports nothing. */
struct io_ops {
    int (*open)(struct io *io, const char *path, int flags, struct io_file **file);
    void (*close)(struct io_file *file);
    void (*run)(struct io *io, struct io_request *requests, size_t count);
    int (*sync)(struct io_file *file);
    int (*write_behind)(struct io_file *file, uint64_t from, uint64_t until); /* optional */
    int (*size)(struct io_file *file, uint64_t *size);
    int (*resize)(struct io_file *file, uint64_t size);
    int (*make_folder)(struct io *io, const char *path);
    int (*sync_folder)(struct io *io, const char *path);
    int (*list)(struct io *io, const char *path, io_name_visitor *visit, void *context);
    int (*rename)(struct io *io, const char *from, const char *to);
    int (*remove)(struct io *io, const char *path);
    int (*remove_folder)(struct io *io, const char *path); /* if `remove` gives -EISDIR for one */
    int (*lock)(struct io *io);
    int (*space)(struct io *io, uint64_t *total, uint64_t *available);
};

MUST_CHECK int io_open(struct io *io, const char *path, int flags, struct io_file **file);
/* Accepts NULL. */
void io_close(struct io_file *file);
/* Likewise, for a file of `size` bytes that has no name and no other reader. It is freed in steps:
 * a file system that discards freed blocks would hold all syncs up for the whole of it. */
void io_close_removed(struct io_file *file, uint64_t size);

/* Runs up to IO_BATCH_MAX requests side by side, waits for all, and returns the first failure. */
MUST_CHECK int io_run(struct io *io, struct io_request *requests, size_t count);
MUST_CHECK int io_read(struct io_file *file, void *data, size_t size, uint64_t offset);
MUST_CHECK int io_write(struct io_file *file, const void *data, size_t size, uint64_t offset);
MUST_CHECK int io_sync(struct io_file *file);
/* For a large file that is being written in order: sends these bytes on their way, and waits for
 * those well before them. So its sync is short, and other files' syncs do not queue
 * behind it. It makes nothing durable, but a failure counts as that of a sync. */
MUST_CHECK int io_write_behind(struct io_file *file, uint64_t from, uint64_t until);
MUST_CHECK int io_size(struct io_file *file, uint64_t *size);
/* Growing a file reserves the disk space, where the file system can. */
MUST_CHECK int io_resize(struct io_file *file, uint64_t size);

/* An existing folder is no error. */
MUST_CHECK int io_make_folder(struct io *io, const char *path);
MUST_CHECK int io_sync_folder(struct io *io, const char *path);
/* The visitor may remove the file that it is given. */
MUST_CHECK int io_list(struct io *io, const char *path, io_name_visitor *visit, void *context);
MUST_CHECK int io_rename(struct io *io, const char *from, const char *to);
int io_remove(struct io *io, const char *path);
/* Removes a file, or a folder with all in it. A missing one is no error. */
MUST_CHECK int io_remove_tree(struct io *io, const char *path);
/* Claims the store for as long as `io` lives. Returns -EBUSY if somebody else has. */
MUST_CHECK int io_lock(struct io *io);
MUST_CHECK int io_space(struct io *io, uint64_t *total, uint64_t *available);
/* Like io_space(), but takes a file system that gives no figures for a large one. */
MUST_CHECK int io_available(struct io *io, uint64_t *available);

/* Whether the error means that something has run out for now, rather than that the disk is bad. */
bool io_is_shortage(int error);

/* Reports that `path` cannot be trusted at `offset`, and returns -EIO. */
PRINTF_LIKE(4, 5)
int io_damaged(struct io *io, const char *path, uint64_t offset, const char *format, ...);
/* Returns 0 if this release reads format `version`; else reports the file and returns -ENOTSUP. */
MUST_CHECK int io_check_version(struct io *io, const char *path, uint64_t offset, uint32_t version,
                                uint32_t newest);

/* Zeroed memory that suits IO_DIRECT, to be given to free(); or NULL. */
void *io_allocate(size_t size);
