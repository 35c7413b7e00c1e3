/* Records and links as nodes and open files. All of this needs the view locked and a tree. */
#pragma once

#include "fs/file.h"
#include "fs/handle.h"
#include "fs/process.h"

struct record_handle {
    struct handle handle;
    struct node *node;
    struct list link; /* among the node's handles */
    bool writable;
    /* A reader's file; or a writer's replacement, which nobody else sees. Other writers have none,
     * and use the node's. */
    struct file *own;

    struct file *begun; /* under `read-committed`, the version that it has begun to read */

    /* For a writer. */
    bool replacing;
    bool creating;          /* it made the record, not to append, and has not committed yet */
    bool dirty;             /* it has changed something since its last commit */
    bool is_carried;        /* all that it has written is in a commit, if only in another's */
    int spoiled;            /* the error for which nothing that it writes may commit */
    bool is_deposed;        /* the mount has stepped down since the open, so it writes no more */
    uint64_t replaced_size; /* that of the record when its replacement began */
    pid_t opener;
    struct last_writer writer;
};

static inline struct record_handle *record_handle_of(struct handle *handle)
{
    return CONTAINER_OF(handle, struct record_handle, handle);
}

static inline struct file *record_file(const struct record_handle *handle)
{
    return handle->own ? handle->own : handle->node->file;
}

/* record.c */

/* Finds what the node stands for now, and brings its file up to date. If the node's own record is
 * gone, that is the file which is still open; or else whatever has taken the name, so that nobody
 * meets ENOENT while a name is renamed over. */
MUST_CHECK int record_resolve(struct op *op, struct node *node, struct entry *entry);
/* The same, with the changes that are not committed yet. `handle` may be NULL. */
MUST_CHECK int record_status(struct op *op, struct node *node, struct record_handle *handle,
                             struct stat *status);
/* The replacement that the calling process is writing, or NULL. fstat() and futimens() name no
 * handle, so this is how they find it. */
struct record_handle *record_own_replacement(struct op *op, struct node *node);

/* Opens the node's record, which is `entry`, or creates it as that. */
MUST_CHECK int record_open(struct op *op, struct node *node, struct entry *entry, int flags,
                           bool create);
void record_survive(struct fs *fs, struct handle *base, enum upheaval upheaval);
/* Takes the handle off its node and frees it. */
void record_close(struct record_handle *handle);

/* Call this before the record is removed or renamed over, and the next once it is. */
MUST_CHECK int record_prepare_removal(struct op *op, struct node *node);
void record_note_removal(struct op *op, struct node *node);

/* record_inside.c */
extern const struct handle_kind record_inside_kind;
/* Truncates to the size in `change`, if it has one, applies the rest, and saves the entry. */
MUST_CHECK int record_change_stored(struct op *op, struct place place, struct entry *entry,
                                    const struct attribute_change *change);

/* record_outside.c */
extern const struct handle_kind record_outside_kind;
MUST_CHECK int record_start_replacement(struct op *op, struct record_handle *handle);
/* Says that writes in place want a commit soon. */
void record_schedule(struct file *file);

/* record_indexed.c: gives -ENOSPC if the record's postings would not fit after the write, or
 * -EEXIST if it would be a duplicate. A duplicate that the handle is creating is then given up. */
MUST_CHECK int record_check_indexes(struct op *op, struct record_handle *handle, uint64_t offset,
                                    struct slice bytes);

/* record_commit.c. These need op_write(), outside a transaction, and leave no tree. */

/* Commits the node's file, or else the handle's replacement if `replacer` is given. */
MUST_CHECK int record_commit(struct op *op, struct node *node, struct record_handle *replacer);
/* Makes the handle's replacement the node's file, committed or not. It needs just the lock. */
void record_install_replacement(struct record_handle *replacer);
/* Commits the writes in place that have waited long enough, and renews the snapshots of files that
 * are open. It takes the locks itself. */
void record_sweep(struct fs *fs);

void status_from(const struct view *view, const struct attributes *attributes, struct stat *status);
