/* One request while it is served: the view that it has locked, the tree that it works in, and its
 * reply. A handler returns 0 or an error, and op_finish() lets go of everything and answers. */
#pragma once

#include "fs/reply.h"
#include "fs/tree/access.h"

struct op {
    struct fs *fs;
    fuse_req_t request; /* NULL for the daemon's own work */
    int open_flags;     /* of the file, for a read */
    struct view *view;  /* locked, with a reference */
    struct tree *tree;  /* the view's, or outside a transaction `own` */
    struct tree own;
    bool inside_gate;
    bool awaited;    /* it is a RELEASE that later requests wait for; see order.h */
    hot_time anchor; /* the reply waits for this commit */
    /* Set by a change in a transaction. If that then lacks space or I/O, the transaction fails. */
    bool changing;
    struct place changed_place;
    struct reply reply;
};

void op_start(struct op *op, struct fs *fs, fuse_req_t request);
void op_finish(struct op *op, int error);

/* Locks the view, and no more. */
void op_lock(struct op *op, struct view *view);
/* Locks it and provides a tree to read; outside a transaction, the last durable state. Returns
 * -ECANCELED if the transaction has ended. */
MUST_CHECK int op_read(struct op *op, struct view *view);
/* Provides a tree to change. Outside a transaction it waits at the gate, and then has
 * the newest state to itself. */
MUST_CHECK int op_write(struct op *op, struct view *view);
/* Says which entry a change is about, for `.status`. The name must last as long as the lock. */
void op_changes(struct op *op, struct place place);
/* Outside a transaction, commits the change. Inside one, does nothing. */
MUST_CHECK int op_commit(struct op *op);
/* Outside a transaction, after op_write(): begins the next change, under the same locks. */
MUST_CHECK int op_write_again(struct op *op);
/* Outside a transaction: makes the tree at least as new as `anchor`. Returns 1 if that took a new
 * snapshot; 0 if it needed none, or if that commit will never be durable; or an error. */
MUST_CHECK int op_catch_up(struct op *op, hot_time anchor);
/* Makes the reply wait for `anchor` too. */
void op_depend_on(struct op *op, hot_time anchor);
/* Lets go of the tree, and with it of the commit latch. */
void op_end_tree(struct op *op);
/* Lets go of the tree, the view and the gate. */
void op_release(struct op *op);

MUST_CHECK int op_enter_gate(struct op *op, const struct gate_ticket *ticket);
struct interruption op_interruption(struct op *op);
void op_stop_being_awaited(struct op *op);

struct owner op_owner(const struct op *op);
pid_t op_thread(const struct op *op);
/* Fills in who made the request. Free `caller->groups` afterwards. */
MUST_CHECK int op_caller(const struct op *op, struct caller *caller);
/* For where the kernel has not checked. `wanted` is as for access(). */
MUST_CHECK int op_check_access(const struct op *op, const struct stat *status, int wanted);

/* These fill the reply. op_reply_entry() gives the kernel a reference to the node. */
void op_reply_entry(struct op *op, struct node *node, const struct stat *status);
void op_reply_attributes(struct op *op, const struct node *node, const struct stat *status);
void op_describe_entry(struct op *op, struct node *node, const struct stat *status,
                       struct fuse_entry_param *entry);

static inline struct node *op_node(const struct op *op, fuse_ino_t id)
{
    // NOLINTNEXTLINE(performance-no-int-to-ptr): a node's id is its address
    return id == FUSE_ROOT_ID ? op->fs->root : (struct node *)(uintptr_t)id;
}
