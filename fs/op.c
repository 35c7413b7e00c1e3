#include "fs/op.h"

#include <stdlib.h>

#include "fs/control/control.h"
#include "fs/process.h"
#include "fs/workers.h"

#define CACHE_SECONDS 3600.0

void op_start(struct op *op, struct fs *fs, fuse_req_t request)
{
    *op = (struct op){.fs = fs, .request = request};
    op->reply.began = clock_steady();
    op->reply.acknowledged.tick = fs->manager->pipeline.acknowledged;
}

void op_depend_on(struct op *op, hot_time anchor)
{
    op->anchor.tick = max_u64(op->anchor.tick, anchor.tick);
}

void op_end_tree(struct op *op)
{
    if (op->own.txn) {
        op_depend_on(op, txn_anchor(op->own.txn));
        tree_end(&op->own);
    }
    op->tree = NULL;
}

void op_release(struct op *op)
{
    op_end_tree(op);
    if (op->view) {
        pthread_mutex_unlock(&op->view->mutex);
        view_drop(op->view);
    }
    if (op->inside_gate)
        gate_leave(&op->fs->manager->gate);
    op->view = NULL;
    op->inside_gate = op->changing = false;
}

static bool may_be_half_done(int error)
{
    return error == -ENOSPC || error == -EFBIG || error == -EIO || error == -ENOMEM;
}

void op_finish(struct op *op, int error)
{
    if (op->changing && may_be_half_done(error))
        view_fail(op->view, op->changed_place, error_text(error));
    op_release(op);
    op->reply.error = error;
    reply_send(op->fs, op->request, &op->reply, op->anchor);
}

void op_lock(struct op *op, struct view *view)
{
    if (op->view == view)
        return;
    INVARIANT(!op->view);
    view_hold(view);
    pthread_mutex_lock(&view->mutex);
    op->view = view;
}

static int begin_own_tree(struct op *op, enum txn_start start)
{
    op_end_tree(op);
    int error = tree_begin(&op->own, op->fs->manager, start, TXN_SNAPSHOT);
    op->own.keeps_moves = true;
    op->tree = error ? NULL : &op->own;
    return error;
}

int op_read(struct op *op, struct view *view)
{
    op_lock(op, view);
    if (op->tree)
        return 0;
    if (view_is_outside(view))
        return begin_own_tree(op, TXN_AT_DURABLE);
    if (!view_is_open(view))
        return -ECANCELED;
    view->accessed = true;
    view_touch(view);
    txn_refresh(view->tree.txn);
    op->tree = &view->tree;
    return 0;
}

void op_stop_being_awaited(struct op *op)
{
    op->fs->order.releasing -= op->awaited;
    op->awaited = false;
}

/* Asked at a shut gate, and between the steps of long work. The requests that would open the gate
 * must not wait for this one. */
static bool is_interrupted(void *context)
{
    struct op *op = context;
    workers_expect_wait();
    if (op->fs->manager->gate.holder)
        op_stop_being_awaited(op);
    /* No program expects EINTR from close() or mkdir() just because a child has exited. */
    return op->request && fuse_req_interrupted(op->request) &&
           process_is_told_to_stop(op_thread(op));
}

struct interruption op_interruption(struct op *op)
{
    return (struct interruption){is_interrupted, op};
}

int op_enter_gate(struct op *op, const struct gate_ticket *ticket)
{
    if (op->inside_gate)
        return 0;
    INVARIANT(!op->view);
    int error = gate_enter(&op->fs->manager->gate, ticket, op_interruption(op));
    op->inside_gate = !error;
    return error;
}

int op_write(struct op *op, struct view *view)
{
    if (!view_is_outside(view)) {
        int error = op_read(op, view);
        return error ? error : view->read_only || fs_is_read_only(op->fs) ? -EROFS : 0;
    }
    int error = fs_is_read_only(op->fs) ? -EROFS : op_enter_gate(op, NULL);
    if (error)
        return error;
    op_lock(op, view);
    return op_write_again(op);
}

int op_write_again(struct op *op)
{
    return begin_own_tree(op, TXN_ALONE);
}

void op_changes(struct op *op, struct place place)
{
    op->changing = true;
    op->changed_place = place;
}

int op_commit(struct op *op)
{
    return view_is_outside(op->view) ? tree_commit(&op->own) : 0;
}

int op_catch_up(struct op *op, hot_time anchor)
{
    if (op->tree != &op->own || txn_is_alone(op->own.txn) ||
        anchor.tick <= txn_anchor(op->own.txn).tick)
        return 0;
    int error = begin_own_tree(op, anchor.tick <= manager_acknowledged(op->fs->manager).tick
                                       ? TXN_AT_DURABLE
                                       : TXN_AT_NEWEST);
    return error ? error : anchor.tick <= txn_anchor(op->own.txn).tick;
}

struct owner op_owner(const struct op *op)
{
    const struct fuse_ctx *context = fuse_req_ctx(op->request);
    return (struct owner){context->uid, context->gid};
}

pid_t op_thread(const struct op *op)
{
    return fuse_req_ctx(op->request)->pid;
}

/* If the groups cannot be learned, the caller has just its own. */
int op_caller(const struct op *op, struct caller *caller)
{
    *caller = (struct caller){.owner = op_owner(op)};
    gid_t none;
    int count = caller_is_root(caller) ? 0 : fuse_req_getgroups(op->request, 0, &none);
    if (count <= 0)
        return 0;
    caller->groups = calloc(count, sizeof(gid_t));
    if (!caller->groups)
        return -ENOMEM;
    int found = fuse_req_getgroups(op->request, count, caller->groups);
    caller->group_count = found < 0 ? 0 : min_u64(found, count);
    return 0;
}

int op_check_access(const struct op *op, const struct stat *status, int wanted)
{
    struct attributes attributes = {
        .mode = status->st_mode, .uid = status->st_uid, .gid = status->st_gid};
    struct caller caller;
    int error = op_caller(op, &caller);
    if (!error)
        error = access_check(&caller, &attributes, wanted);
    free(caller.groups);
    return error;
}

static bool is_cacheable(const struct node *node)
{
    return !node->control && !view_is_outside(node->view) && view_is_cacheable(node->view) &&
           node->ino != ROOT_INO;
}

/* A view's tables are looked up each time, so that they vanish the moment it ends. */
void op_describe_entry(struct op *op, struct node *node, const struct stat *status,
                       struct fuse_entry_param *entry)
{
    bool cacheable = is_cacheable(node);
    bool stays =
        node->control ? node->control->stays : cacheable && node->folder.table != CATALOG_TABLE;
    *entry = (struct fuse_entry_param){
        .ino = node == op->fs->root ? FUSE_ROOT_ID : (uintptr_t)node,
        .attr = *status,
        .attr_timeout = cacheable || stays ? CACHE_SECONDS : 0,
        .entry_timeout = stays ? CACHE_SECONDS : 0,
    };
    node->lookups++;
}

void op_reply_entry(struct op *op, struct node *node, const struct stat *status)
{
    op->reply.kind = REPLY_ENTRY;
    op_describe_entry(op, node, status, &op->reply.entry);
}

void op_reply_attributes(struct op *op, const struct node *node, const struct stat *status)
{
    op->reply.kind = REPLY_ATTRIBUTES;
    op->reply.entry.attr = *status;
    op->reply.entry.attr_timeout =
        is_cacheable(node) || (node->control && node->control->stays) ? CACHE_SECONDS : 0;
}
