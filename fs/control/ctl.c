/* `.ctl`: the words that set up and end a transaction. The verdict is the result of the write. */
#include "fs/batch/text.h"
#include "fs/control/text_file.h"

/* The error for a word that comes too late, or 0. */
static int check_open(struct view *view)
{
    if (view_is_open(view))
        return 0;
    if (view->state == VIEW_GONE || view->state == VIEW_COMMITTING)
        return view->state == VIEW_GONE ? -ENOENT : -EALREADY;
    return view->state == VIEW_CONFLICT ? -EBUSY : view->is_in_doubt ? -ETIMEDOUT : -ECANCELED;
}

/* The view is unlocked during a wait, so that it can still be read and aborted. */
static void start_waiting(struct op *op, struct view *view)
{
    view->waiting++;
    op_release(op);
}

static int stop_waiting(struct op *op, struct view *view, int error)
{
    op_lock(op, view);
    view->waiting--;
    view_touch(view);
    return error ? error : check_open(view);
}

static int become_exclusive(struct op *op, struct view *view)
{
    struct manager *manager = op->fs->manager;
    start_waiting(op, view);
    int error = gate_acquire(&manager->gate, &view->ticket, op_interruption(op));
    /* The snapshot must be durable, and must have every commit that it could conflict with. */
    if (!error)
        error = pipeline_wait(&manager->pipeline, (hot_time){manager->pipeline.visible});
    error = stop_waiting(op, view, error);
    if (!error)
        error = view->accessed ? -EINVAL : view_take_snapshot(view);
    if (error)
        gate_release(&manager->gate, &view->ticket);
    view->exclusive = !error;
    return error;
}

static int configure(struct op *op, struct view *view, const struct words *words)
{
    if ((words->sets_level || words->exclusive) && view->accessed)
        return -EINVAL;
    if (words->read_only && txn_write_count(view->tree.txn) > 0)
        return -EINVAL;
    int error = words->exclusive ? become_exclusive(op, view) : 0;
    if (error)
        return error;
    view->read_only |= words->read_only;
    if (view->read_only)
        txn_set_read_only(view->tree.txn);
    if (words->sets_level)
        view->level = words->level;
    if (words->sets_level || words->read_only)
        view_set_level(view);
    if (words->sets_timeout)
        view->timeout_seconds = words->timeout_seconds;
    return 0;
}

/* A record that is being created outside is in no commit yet, but its folder is not empty. */
static int check_removed_folders(struct op *op, struct tree *tree)
{
    struct slice moves = buffer_slice(&tree->moves);
    for (struct move move; tree_next_move(&moves, &move);) {
        if (move.place.name.size || !node_any_fresh_in(op->fs->outside, move.ino))
            continue;
        struct key key;
        op->fs->manager->conflicts++;
        return txn_raise_conflict(tree->txn, CONFLICT_RULE,
                                  folder_key(&key, move.place.folder, TAG_HEAD));
    }
    return 0;
}

/* Files that are open outside must follow the renames in the same instant. */
static int commit_tree(struct op *op, struct tree *tree)
{
    struct view *outside = op->fs->outside;
    if (tree->moves.size == 0)
        return tree_commit(tree);
    pthread_mutex_lock(&outside->mutex);
    int error = check_removed_folders(op, tree);
    if (!error)
        error = node_prepare_moves(outside, buffer_slice(&tree->moves));
    if (!error)
        error = tree_commit(tree);
    if (!error)
        node_apply_moves(outside, buffer_slice(&tree->moves), txn_anchor(tree->txn));
    pthread_mutex_unlock(&outside->mutex);
    return error;
}

static void finish_commit(void *context, int error)
{
    struct view *view = context;
    pthread_mutex_lock(&view->mutex);
    view->is_in_doubt = error == -ETIMEDOUT;
    if (error)
        buffer_append_text(
            &view->reason,
            view->is_in_doubt
                ? "etcd did not say whether it has the commit; it may or may not take effect"
                : "the store failed before the commit was durable");
    view_end(view, error ? VIEW_FAILED : VIEW_GONE);
    pthread_mutex_unlock(&view->mutex);
    view_drop(view);
}

static int commit(struct op *op, struct view *view)
{
    int error = 0;
    if (txn_write_count(view->tree.txn) > 0) {
        start_waiting(op, view);
        error = stop_waiting(op, view, op_enter_gate(op, &view->ticket));
    }
    if (error)
        return error;
    error = commit_tree(op, &view->tree);
    if (error == -EBUSY) {
        tree_explain_conflict(&view->tree, &view->reason);
        /* Once the winner is durable, the next attempt will see it. */
        op_depend_on(op, (hot_time){op->fs->manager->pipeline.visible});
    } else if (error) {
        tree_explain_failure(&view->tree, error, &view->reason);
        /* A duplicate may be of a commit that is not durable yet. */
        if (error == -EEXIST)
            op_depend_on(op, txn_anchor(view->tree.txn));
    } else {
        op_depend_on(op, txn_anchor(view->tree.txn));
        view_hold(view);
        op->reply.settled = finish_commit;
        op->reply.context = view;
    }
    view_end(view, error == -EBUSY ? VIEW_CONFLICT : error ? VIEW_FAILED : VIEW_COMMITTING);
    return error;
}

static int accept_words(struct op *op, struct node *node, struct slice text)
{
    struct view *view = node->view;
    struct words words;
    struct buffer reason = {0};
    int error = words_parse(text, &words, &reason);
    buffer_free(&reason);
    /* A newline that comes by itself after `commit` must not look like a failure of that. */
    if (error || text_trim(text).size == 0)
        return error;
    op_lock(op, view);
    error = check_open(view);
    if (words.ending == ENDING_ABORT && error != -ENOENT && error != -EALREADY) {
        view_end(view, VIEW_GONE);
        return 0;
    }
    if (!error) {
        view_touch(view);
        error = configure(op, view, &words);
    }
    return error || words.ending != ENDING_COMMIT ? error : commit(op, view);
}

static int open_ctl(struct op *op, struct node *node, int flags)
{
    static const struct text_kind kind = {.accept = accept_words};
    return text_file_open(op, node, flags, &kind);
}

const struct control control_ctl = {CONTROL_CTL, S_IFREG | 0600, .open = open_ctl};
