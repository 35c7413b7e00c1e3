/* Control files and folders. They open by name, and are not listed. */
#pragma once

#include "fs/handle.h"

enum control_id {
    CONTROL_HELP,
    CONTROL_STATS,
    CONTROL_BEGIN,
    CONTROL_BATCH,
    CONTROL_TXN,
    CONTROL_TABLES,
    CONTROL_TABLE,
    CONTROL_ENGINE,
    CONTROL_TABLE_STATS,
    CONTROL_CTL,
    CONTROL_STATUS,
};

struct control {
    enum control_id id;
    mode_t mode;
    bool stays; /* its name and status never change, so the kernel may keep them */
    /* Adjusts the status, which has `mode` and the view's owner. May be NULL. */
    int (*describe)(struct op *op, struct node *node, struct stat *status);

    /* For a file. */
    int (*open)(struct op *op, struct node *node, int flags);

    /* For a folder. The last two may be NULL. */
    int (*lookup)(struct op *op, struct node *node, const char *name);
    int (*list)(struct op *op, struct node *node, struct slice from, name_visitor *visit,
                void *context);
    int (*make_folder)(struct op *op, const char *name);
    int (*remove_folder)(struct op *op, const char *name);
};

extern const struct control control_help, control_stats, control_begin, control_batch, control_txn,
    control_tables, control_engine, control_table_stats, control_ctl, control_status;

/* Whether the name is reserved for a control file, there or not. */
static inline bool control_reserves(const struct node *parent, const char *name)
{
    return !parent->control && parent->ino == ROOT_INO && name[0] == '.';
}

/* Looks up a reserved name at the top of a view. */
MUST_CHECK int control_lookup(struct op *op, struct view *view, const char *name);
/* Replies with the node of a control in a view. `table` is 0 unless it is about one. */
MUST_CHECK int control_reply(struct op *op, struct view *view, const struct control *control,
                             uint64_t table);
uint64_t control_ino(enum control_id id, uint64_t table);
MUST_CHECK int control_describe(struct op *op, struct node *node, struct stat *status);

/* tables.c: gives the status the owner of the node's folder, and for a folder its permissions. */
MUST_CHECK int control_borrow_rights(struct op *op, struct node *node, struct stat *status);

/* batch_file.c */
/* Expires the idle transactions of `.batch` handles. Returns how many are still open. */
size_t batch_files_sweep(struct fs *fs);
