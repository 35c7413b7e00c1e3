/* Control files and folders. They open by name, and are not listed. */
#pragma once

#include "fs/handle.h"

enum control_id {
    CONTROL_HELP,
    CONTROL_STATS,
    CONTROL_BEGIN,
    CONTROL_BATCH,
    CONTROL_BACKUP,
    CONTROL_CHANGES,
    CONTROL_TXN,
    CONTROL_TABLES,
    CONTROL_TABLE,
    CONTROL_ENGINE,
    CONTROL_TABLE_STATS,
    CONTROL_CTL,
    CONTROL_STATUS,
    CONTROL_INDEXES,
    CONTROL_BY,
    CONTROL_BY_TABLE,
    CONTROL_BY_FIELD,
    CONTROL_BY_VALUE,
    CONTROL_BY_RECORD,
    CONTROL_CLUSTER,
};

enum {
    POSITION_MAX = NAME_MAX + ORDERED_MAX,
};

/* As a name_visitor, for a listing whose order is that of the positions and not of the names. */
typedef int ordered_visitor(void *context, struct slice name, mode_t type, uint64_t ino,
                            struct slice position);

struct control {
    enum control_id id;
    mode_t mode;
    bool stays; /* its name and status never change, so the kernel may keep them */
    /* Adjusts the status, which has `mode` and the view's owner. May be NULL. */
    int (*describe)(struct op *op, struct node *node, struct stat *status);

    /* For a file. */
    int (*open)(struct op *op, struct node *node, int flags);

    /* For a symbolic link. */
    int (*read_link)(struct op *op, struct node *node);

    /* For a folder. It has one of the two ways to list, and the last two may be NULL. */
    int (*lookup)(struct op *op, struct node *node, const char *name);
    int (*list)(struct op *op, struct node *node, struct slice from, name_visitor *visit,
                void *context);
    int (*list_in_order)(struct op *op, struct node *node, struct slice after,
                         ordered_visitor *visit, void *context);
    int (*make_folder)(struct op *op, const char *name);
    int (*remove_folder)(struct op *op, const char *name);
};

extern const struct control control_help, control_stats, control_backup, control_begin,
    control_batch, control_changes, control_txn, control_tables, control_engine,
    control_table_stats, control_ctl, control_status, control_cluster;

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
/* For a control folder that has a control folder for each table. */
MUST_CHECK int control_lookup_table(struct op *op, struct node *node, const char *name,
                                    const struct control *control);
MUST_CHECK int control_list_tables(struct op *op, struct node *node, struct slice from,
                                   enum control_id id, name_visitor *visit, void *context);

/* indexes.c and by.c */
extern const struct control control_indexes, control_by;
/* Finishes the builds and removals of indexes that nobody works on. */
void indexes_resume(struct fs *fs);

/* batch_file.c */
struct open_batches {
    size_t count;
    uint64_t oldest; /* as from views_oldest() */
};
/* Expires the idle transactions of `.batch` handles. Tells of those that are still open. */
struct open_batches batch_files_sweep(struct fs *fs);
