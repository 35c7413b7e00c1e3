/* An open file or folder. Each kind embeds this struct, and answers the calls that it has. */
#pragma once

#include "fs/op.h"

struct handle;

struct handle_kind {
    /* Appends to the reply's bytes. */
    int (*read)(struct op *op, struct handle *handle, uint64_t offset, size_t size);
    int (*write)(struct op *op, struct handle *handle, const struct fuse_file_info *info,
                 uint64_t offset, struct slice bytes);
    /* At every close() of a copy. */
    int (*flush)(struct op *op, struct handle *handle);
    int (*sync)(struct op *op, struct handle *handle);
    /* Returns the events that hold now. Takes over `poll`, if one is given. */
    unsigned (*poll)(struct op *op, struct handle *handle, struct fuse_pollhandle *poll);
    /* For a handle that holds something of the store between requests. */
    void (*survive)(struct fs *fs, struct handle *handle, enum upheaval upheaval);
    /* Frees the handle. It is not `closed` if the daemon stops under a process that has it open. */
    void (*release)(struct op *op, struct handle *handle, bool closed);
};

struct handle {
    const struct handle_kind *kind;
    struct list link;
    _Atomic bool expects_release; /* see order.h */
    _Atomic bool is_orphan;       /* its open has failed after all, so no RELEASE will come */
    bool awaited;                 /* later requests wait for its RELEASE, which has come */
};

/* Registers the handle, and makes it the reply to an open. */
void handle_open(struct op *op, struct handle *handle, const struct handle_kind *kind);
void handle_release(struct op *op, struct handle *handle, bool closed);

/* Releases the orphans. No lock may be held. */
void handle_release_orphans(struct fs *fs);

/* Says whether the handle's RELEASE would do something that the next command must see. */
void handle_expect_release(struct fs *fs, struct handle *handle, bool expects);
/* For the worker that has picked the RELEASE up, before it lets later requests pass. */
void handle_note_release(struct fs *fs, struct handle *handle);

static inline struct handle *handle_of(uint64_t id)
{
    // NOLINTNEXTLINE(performance-no-int-to-ptr): a handle's id is its address
    return (struct handle *)(uintptr_t)id;
}
