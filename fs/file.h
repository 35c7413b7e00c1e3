/* What is known about a record while it is open. Its view's mutex guards it.
 *
 * A node's `file` is the record that now has its name. When that is replaced, readers keep the old
 * struct, and with it the old bytes; writers go on with the new one. */
#pragma once

#include "fs/op.h"
#include "fs/tree/draft.h"

enum file_state {
    FILE_STORED,
    FILE_NEW,      /* created outside a transaction, and not committed yet */
    FILE_DETACHED, /* it has no name: removed, replaced, or a replacement that is not committed */
};

/* The fields of `values` that the FUSE_SET_ATTR_ bits of `fields` name. */
struct attribute_change {
    int fields;
    struct attributes values;
};

struct file {
    size_t references;
    enum file_state state;
    uint64_t table;
    struct entry entry;   /* as last seen in the store, without the draft */
    struct tree snapshot; /* keeps that entry's chunks readable */
    bool is_stale;        /* its bytes went in an upheaval, so using them gives -ESTALE */
    bool may_be_undone;   /* `entry` is from a commit in doubt */
    bool may_have_moved;  /* it is detached, but on a replica, which is not told of renames */

    /* What is not committed yet. In a transaction only a detached file has any. */
    struct draft draft;
    struct attribute_change change;
    uint64_t *ledger; /* the sum that `booked` is counted in, or NULL */
    uint64_t booked;
    uint64_t commit_by; /* clock_steady(); or 0 if it waits for a close */
};

void attribute_change_apply(const struct attribute_change *change, struct attributes *attributes);
void attribute_change_merge(struct attribute_change *change, const struct attribute_change *later);
/* What a write by `writer` does to a record with that mode. */
struct attribute_change attribute_change_for_write(mode_t mode, uid_t writer);

/* Returns a file with one reference, or NULL. */
struct file *file_new(struct manager *manager, enum file_state state, uint64_t table,
                      const struct entry *entry);
struct file *file_hold(struct file *file);
/* Accepts NULL. */
void file_drop(struct file *file);

/* Notes the entry that `tree` has for the file, which must be a committed one. */
MUST_CHECK int file_remember(struct file *file, struct tree *tree, uint64_t table,
                             const struct entry *entry);
/* Keeps the bytes that a transaction is about to remove from that place. */
MUST_CHECK int file_capture(struct file *file, struct tree *tree, struct place place,
                            const struct entry *entry);
/* Replaces the file's bytes with those of `source` from `start` on. A failure changes nothing. */
MUST_CHECK int file_copy(struct file *file, struct file *source, uint64_t start);

/* Counts the draft's bytes in `ledger`, and no longer in the last one. Accepts NULL. */
void file_book(struct file *file, uint64_t *ledger);
bool file_has_changes(const struct file *file);
void file_forget_changes(struct file *file);
/* Drops what it cannot keep. Accepts NULL. */
void file_survive(struct file *file, enum upheaval upheaval);
/* The attributes with the changes that are not committed yet. */
struct attributes file_attributes(const struct file *file);

/* Appends up to `size` bytes to `out`. */
MUST_CHECK int file_read(struct file *file, uint64_t offset, size_t size, struct buffer *out);
MUST_CHECK int file_write(struct file *file, bool append, uint64_t offset, struct slice bytes,
                          uid_t writer);
MUST_CHECK int file_change(struct file *file, const struct attribute_change *change);
