/* The transactions of a `.batch` handle.
 *
 * Lines run as they come, on the newest state and without a lock. If the commit then conflicts and
 * no reply has been read, they run once more under the commit latch, where nothing can interfere.
 * That stalls all other writers, so a large transaction, or one whose procedures ran long, first
 * tries again without it. */
#include "fs/batch/batch_state.h"

enum {
    LARGE_SCRIPT = 256 * 1024,
    MANY_STEPS = 200 * 1000,
    UNLATCHED_RERUNS = 2, /* of a large one */
};

static int refuse(struct batch *batch, int error, const char *reason)
{
    buffer_append_text(&batch->reason, reason);
    return error;
}

/* After EINTR a program would send the same bytes again, and what has run would run twice. */
static int without_retry(struct batch *batch, int error)
{
    return error == -EINTR ? refuse(batch, -ECANCELED, "interrupted while it waited its turn")
                           : error;
}

static void note_anchor(struct batch *batch)
{
    batch->anchor.tick = max_u64(batch->anchor.tick, txn_anchor(batch->tree.txn).tick);
}

void batch_end_txn(struct batch *batch, enum batch_phase phase)
{
    struct manager *manager = batch->options.manager;
    tree_end(&batch->tree);
    if (batch->words.exclusive)
        gate_release(&manager->gate, &batch->ticket);
    if (batch->counted)
        quota_return(batch->options.quota);
    batch->counted = batch->words.exclusive = false;
    script_clear(&batch->script);
    batch->phase = phase;
}

void batch_lose_txn(struct batch *batch, const char *reason)
{
    if (batch->phase != PHASE_OPEN)
        return;
    batch_end_txn(batch, PHASE_LOST);
    batch->lost_reason = reason;
}

static int begin_tree(struct batch *batch, enum txn_start start, enum txn_level level)
{
    int error = tree_begin(&batch->tree, batch->options.manager, start, level);
    batch->tree.guards_rights = batch->options.guards_rights;
    batch->trail.count = 0;
    batch->call_steps = 0;
    return error;
}

static int begin(struct batch *batch, const struct words *words)
{
    struct manager *manager = batch->options.manager;
    batch->words = *words;
    batch->words.read_only |= batch->options.read_only || manager->is_replica;
    if (!words->sets_timeout)
        batch->words.timeout_seconds = batch->options.timeout_seconds;
    replies_mark(&batch->replies);
    int error = words->exclusive ? without_retry(batch, gate_acquire(&manager->gate, &batch->ticket,
                                                                     batch->interruption))
                                 : 0;
    /* A reader of the durable state has no sync to wait for, but must see this handle's commits. */
    bool durable = batch->words.read_only && !words->exclusive &&
                   batch->anchor.tick <= manager_acknowledged(manager).tick;
    enum txn_level level =
        batch->words.read_only && words->level == TXN_SERIALIZABLE ? TXN_SNAPSHOT : words->level;
    if (!error)
        error = begin_tree(batch, durable ? TXN_AT_DURABLE : TXN_AT_NEWEST, level);
    if (!error && batch->words.read_only)
        txn_set_read_only(batch->tree.txn);
    return error;
}

/* Gives the line's reply only if it succeeds. */
static int run(struct batch *batch, const struct line *line)
{
    struct replies *replies = &batch->replies;
    size_t size_before = replies->bytes.size;
    struct verb_context context = {
        .tree = &batch->tree,
        .trail = txn_level(batch->tree.txn) == TXN_READ_COMMITTED ? NULL : &batch->trail,
        .caller = batch->options.caller,
        .read_only = batch->words.read_only,
        .reply = batch->options.keeps_replies ? &replies->bytes : NULL,
        .reply_max = replies->taken + BATCH_REPLIES_MAX,
        .reason = &batch->reason,
    };
    txn_refresh(batch->tree.txn);
    int error = line->verb == VERB_CALL ? call_run(&context, line, batch->options.procs,
                                                   &batch->call_memory, &batch->call_steps)
                                        : verb_run(&context, line);
    note_anchor(batch);
    if (error) {
        replies->bytes.size = size_before;
        replies->bytes.failed = false;
    } else {
        replies_count(replies);
    }
    return error;
}

/* A `putn` with bytes is in the script already. */
static int remember(struct batch *batch, const struct line *line)
{
    struct line copy = *line;
    if (batch->replies.seen || batch->words.read_only || line->spool)
        return 0;
    return script_add_line(&batch->script, &copy);
}

static void add_skipped(struct batch *batch)
{
    buffer_reset(&batch->reason);
    replies_add_error(batch, refuse(batch, -ECANCELED, "skipped after an earlier failure"));
}

int batch_refuse_txn(struct batch *batch, int error, const char *reason)
{
    size_t lines = batch->replies.marked;
    replies_rewind(&batch->replies);
    buffer_reset(&batch->reason);
    replies_add_error(batch, refuse(batch, error, reason));
    while (--lines > 0)
        add_skipped(batch);
    batch_end_txn(batch, PHASE_SKIPPING);
    return error;
}

int batch_check_large(struct batch *batch, const struct line *line)
{
    struct tree lone = {0};
    struct verb_context context = {
        .tree = batch->phase == PHASE_OPEN ? &batch->tree : &lone,
        .caller = batch->options.caller,
        .reason = &batch->reason,
    };
    int error = context.tree == &lone
                    ? tree_begin(&lone, batch->options.manager, TXN_AT_NEWEST, TXN_SNAPSHOT)
                    : 0;
    if (!error)
        error = verb_check_size(&context, line);
    if (error && lone.txn)
        batch->anchor = txn_anchor(lone.txn);
    tree_end(&lone);
    return error;
}

static int commit_tree(struct batch *batch)
{
    int error = tree_commit(&batch->tree);
    if (!error || error == -EEXIST)
        note_anchor(batch);
    if (error == -EEXIST)
        tree_explain_failure(&batch->tree, error, &batch->reason);
    return error;
}

static int commit_through_gate(struct batch *batch)
{
    struct gate *gate = &batch->options.manager->gate;
    int error = without_retry(batch, gate_enter(gate, &batch->ticket, batch->interruption));
    if (error)
        return error;
    error = commit_tree(batch);
    gate_leave(gate);
    return error;
}

static int recall_and_run(struct batch *batch, uint64_t *position)
{
    struct line line;
    int error = script_recall(&batch->script, position, &line);
    return error ? error : run(batch, &line);
}

/* Replaces the replies of all lines from `begin` on. `error` is that of the new beginning. */
static int run_script_again(struct batch *batch, int error)
{
    if (error)
        replies_add_error(batch, error);
    else
        replies_add_ok(batch);
    uint64_t position = 0;
    for (size_t left = batch->script.line_count; left > 0; left--) {
        if (error)
            add_skipped(batch);
        else if ((error = recall_and_run(batch, &position)))
            replies_add_error(batch, error);
    }
    return error;
}

/* Sets `*failed_early` if a line fails now, so that the `commit` line counts as skipped. */
static int run_again(struct batch *batch, enum txn_start start, const struct line *only,
                     bool *failed_early)
{
    tree_end(&batch->tree);
    replies_rewind(&batch->replies);
    int error = begin_tree(batch, start, batch->words.level);
    if (only)
        error = error ? error : run(batch, only);
    else
        error = run_script_again(batch, error);
    *failed_early = error != 0;
    return error;
}

static int commit_alone(struct batch *batch, const struct line *only, bool *failed_early)
{
    struct gate *gate = &batch->options.manager->gate;
    int error = without_retry(batch, gate_enter(gate, &batch->ticket, batch->interruption));
    if (error)
        return error;
    error = run_again(batch, TXN_ALONE, only, failed_early);
    if (!error)
        error = commit_tree(batch);
    gate_leave(gate);
    return error;
}

/* Commits a transaction from `begin`, or else that of the `only` line. */
static int commit(struct batch *batch, const struct line *only, bool *failed_early)
{
    if (txn_write_count(batch->tree.txn) == 0)
        return 0;
    int error = commit_through_gate(batch);
    bool large =
        spool_size(&batch->script.spool) >= LARGE_SCRIPT || batch->call_steps >= MANY_STEPS;
    int reruns = large ? UNLATCHED_RERUNS : 0;
    for (; error == -EBUSY && !batch->replies.seen && reruns > 0; reruns--) {
        error = run_again(batch, TXN_AT_NEWEST, only, failed_early);
        if (!error)
            error = commit_through_gate(batch);
    }
    if (error == -EBUSY && !batch->replies.seen)
        error = commit_alone(batch, only, failed_early);
    if (error == -EBUSY) {
        tree_explain_conflict(&batch->tree, &batch->reason);
        /* The reason names another commit, which a crash must not take back. */
        batch->anchor.tick = batch->options.manager->pipeline.visible;
    }
    return error;
}

static int take_commit(struct batch *batch)
{
    bool failed_early = false;
    int error = commit(batch, NULL, &failed_early);
    if (failed_early)
        add_skipped(batch);
    else if (error)
        replies_add_error(batch, error);
    else
        replies_add_ok(batch);
    batch_end_txn(batch, PHASE_IDLE);
    return error;
}

/* A line outside a transaction is one by itself. */
static int take_lone_line(struct batch *batch, const struct line *line)
{
    bool failed_early;
    bool may_write = verb_writes(line->verb) || line->verb == VERB_CALL;
    int error = begin(batch, &(struct words){.read_only = !may_write});
    if (!error)
        error = run(batch, line);
    if (!error)
        error = commit(batch, line, &failed_early);
    if (error)
        replies_rewind(&batch->replies);
    batch_end_txn(batch, PHASE_IDLE);
    return error;
}

/* Gives the line's reply only if it succeeds. */
static int take_sound_line(struct batch *batch, const struct line *line)
{
    bool open = batch->phase != PHASE_IDLE;
    int error = 0;
    switch (line->verb) {
    case VERB_BEGIN:
        if (open)
            return refuse(batch, -EINVAL, "a transaction is open already");
        error = begin(batch, &batch->parser.words);
        batch->phase = PHASE_OPEN;
        break;
    case VERB_COMMIT:
    case VERB_ABORT:
        if (!open)
            return refuse(batch, -EINVAL, "no transaction is open");
        batch_end_txn(batch, PHASE_IDLE);
        break;
    default:
        if (!open)
            return take_lone_line(batch, line);
        error = remember(batch, line);
        return error ? error : run(batch, line);
    }
    if (!error)
        replies_add_ok(batch);
    return error;
}

/* What follows a line that failed or was skipped. */
static enum batch_phase phase_after_failure(const struct batch *batch, enum verb verb)
{
    if (verb == VERB_COMMIT || verb == VERB_ABORT)
        return PHASE_IDLE;
    return batch->phase != PHASE_IDLE || verb == VERB_BEGIN ? PHASE_SKIPPING : PHASE_IDLE;
}

/* A write fails if it carries the end of a transaction that was meant to commit and did not. */
static int skip(struct batch *batch, enum verb verb)
{
    add_skipped(batch);
    batch->phase = phase_after_failure(batch, verb);
    return batch->phase == PHASE_IDLE && verb != VERB_ABORT ? -ECANCELED : 0;
}

int batch_take_line(struct batch *batch, const struct line *line, int error)
{
    if (batch->phase == PHASE_SKIPPING || (batch->phase == PHASE_IDLE && batch->doomed))
        return skip(batch, line->verb);
    if (!error && batch->phase == PHASE_LOST && line->verb != VERB_ABORT)
        error = refuse(batch, -ECANCELED, batch->lost_reason);
    if (!error && batch->phase == PHASE_OPEN && line->verb == VERB_COMMIT)
        return take_commit(batch);
    if (!error)
        error = take_sound_line(batch, line);
    if (error) {
        replies_add_error(batch, error);
        batch_end_txn(batch, phase_after_failure(batch, line->verb));
    }
    return error;
}
