#include "fs/index/build.h"

#include "txn/pace.h"

enum {
    /* A step takes this share of what a transaction keeps in memory, and counts so much for a key
     * on top of its record's bytes. */
    STEPS_PER_SPILL = 32,
    KEY_COST = 1024,
};

/* One commit in the making. */
struct step {
    struct index_job *job;
    void *argument;
    struct tree tree;
    struct index_list list;
    struct index *index; /* the job's, if the list has it */
    bool changes_list;
    struct poster poster;
    uint64_t cost;
    bool cut_short;
};

/* Returns as the public functions do. */
typedef int step_work(struct step *step);

static int work_and_commit(struct step *step, step_work *work)
{
    struct txn *txn = step->tree.txn;
    int error = definitions_load(txn, step->job->table, TXN_COMMITTED, &step->list);
    if (error)
        return error;
    step->index = definitions_find(&step->list, step->job->id);
    int status = work(step);
    if (status < 0)
        return status;
    if (step->changes_list)
        error = definitions_save(txn, step->job->table, &step->list);
    if (!error)
        error = txn_commit(txn, NULL, NULL);
    return error ? error : status;
}

static int take_step(struct index_job *job, step_work *work, void *argument)
{
    struct step step = {.job = job, .argument = argument};
    int status = gate_enter(&job->manager->gate, NULL, job->interruption);
    if (status)
        return status;
    status = tree_begin(&step.tree, job->manager, TXN_ALONE, TXN_SNAPSHOT);
    if (!status) {
        step.tree.guards_rights = job->guards_rights;
        status = work_and_commit(&step, work);
        job->anchor = txn_anchor(step.tree.txn);
    }
    tree_end(&step.tree);
    gate_leave(&job->manager->gate);
    if (status <= 0)
        job->cursor.size = 0;
    return status;
}

static void set_state(struct step *step, struct index *index, enum index_state state)
{
    index->state = state;
    step->changes_list = true;
    if (!index_is_live(index))
        txn_set_freeing(step->tree.txn);
}

/* Drops the other indexes on the same field that are in that state. */
static void drop_rivals(struct step *step, const struct index *index, enum index_state state)
{
    for (size_t i = 0; i < step->list.count; i++) {
        struct index *other = &step->list.items[i];
        if (other != index && other->state == state && index_same_field(other, index))
            set_state(step, other, INDEX_DROPPED);
    }
}

static int declare(struct step *step)
{
    const struct index *wanted = step->argument;
    struct index_list *list = &step->list;
    enum engine_kind kind;
    int error = txn_table_engine(step->tree.txn, step->job->table, &kind);
    if (error)
        return error;
    struct index *index = list->items;
    while (index < list->items + list->count &&
           !(index_is_live(index) && index_same_field(index, wanted) &&
             index->unique == wanted->unique))
        index++;
    if (index == list->items + INDEX_SLOTS)
        return -E2BIG;
    step->job->is_new = index == list->items + list->count;
    if (step->job->is_new) {
        list->count++;
        *index = *wanted;
        index->id = manager_next_serial(step->job->manager);
        set_state(step, index, INDEX_BUILDING);
    }
    drop_rivals(step, index, INDEX_BUILDING);
    step->job->id = index->id;
    return index->state == INDEX_BUILDING;
}

int index_build_start(struct index_job *job, const struct index *wanted)
{
    struct index copy = *wanted;
    job->cursor.size = 0;
    job->is_new = false;
    return take_step(job, declare, &copy);
}

/* Whether the step has done enough. The next one then starts at the key. */
static bool ends_before(struct step *step, struct slice key)
{
    step->cut_short = step->cost > step->job->manager->spill_bytes / STEPS_PER_SPILL;
    step->cost += KEY_COST;
    if (step->cut_short) {
        step->job->cursor.size = 0;
        index_key_append(&step->job->cursor, key);
    }
    return step->cut_short;
}

/* Scans what the earlier steps have left of the range. */
static int scan_on(struct step *step, struct range range, item_visitor *visit)
{
    struct index_key cursor = step->job->cursor;
    if (cursor.size && range_ends_before(range, index_key_slice(&cursor)))
        return 0;
    if (range_holds(range, index_key_slice(&cursor)))
        range.low = index_key_slice(&cursor);
    return txn_scan(step->tree.txn, range, FORWARD, TXN_COMMITTED, visit, step);
}

static int post_record(void *context, struct slice key, struct slice value)
{
    struct step *step = context;
    if (ends_before(step, key))
        return VISIT_STOP;
    struct entry entry;
    int error = entry_decode(value, &entry);
    step->cost += entry.attributes.size;
    if (!error)
        error = postings_update(&step->poster, holder_of_entry(key), &value);
    return !error && step->poster.has_duplicate ? -EEXIST : error;
}

static int post_records(struct step *step)
{
    struct index_job *job = step->job;
    struct index *index = step->index;
    if (!index || !index_is_live(index))
        return index && index->state == INDEX_REFUSED ? -EEXIST : -ECANCELED;
    if (index_is_ready(index))
        return 0;
    struct index_list one = {1, {*index}};
    struct key_range range;
    step->poster =
        (struct poster){&step->tree, step->tree.txn, job->table, &one, .complaint = job->complaint};
    int error = scan_on(step, all_entries_range(&range, job->table), post_record);
    step->poster.list = NULL;
    if (error || step->cut_short)
        return error ? error : 1;
    set_state(step, index, INDEX_READY);
    drop_rivals(step, index, INDEX_READY);
    return 0;
}

static int give_up(struct step *step)
{
    const int *reason = step->argument;
    if (step->index && step->index->state == INDEX_BUILDING)
        set_state(step, step->index, *reason == -EEXIST ? INDEX_REFUSED : INDEX_DROPPED);
    return 0;
}

int index_build_step(struct index_job *job)
{
    int status = take_step(job, post_records, NULL);
    int error = status == -EEXIST || status == -ENOSPC ? take_step(job, give_up, &status) : 0;
    return error ? error : status;
}

static int sweep_key(void *context, struct slice key, UNUSED struct slice value)
{
    struct step *step = context;
    return ends_before(step, key) ? VISIT_STOP : txn_delete(step->tree.txn, key, TXN_BLIND);
}

static int sweep_keys(struct step *step)
{
    _Static_assert(TAG_REVERSE < TAG_POSTING, "the cursor only goes up");
    if (!step->index || index_is_live(step->index))
        return 0;
    uint64_t table = step->job->table, id = step->index->id;
    struct index_range range;
    txn_set_freeing(step->tree.txn);
    int error = scan_on(step, index_range(&range, table, TAG_REVERSE, id), sweep_key);
    if (!error && !step->cut_short)
        error = scan_on(step, index_range(&range, table, TAG_POSTING, id), sweep_key);
    if (error || step->cut_short)
        return error ? error : 1;
    struct index *end = step->list.items + --step->list.count;
    memmove(step->index, step->index + 1, (end - step->index) * sizeof *end);
    step->changes_list = true;
    return 0;
}

int index_sweep_step(struct index_job *job)
{
    return take_step(job, sweep_keys, NULL);
}

static int paced_build(void *job)
{
    return index_build_step(job);
}

static int paced_sweep(void *job)
{
    return index_sweep_step(job);
}

static int finish(struct index_job *job, int (*step)(void *job))
{
    return pace_run(job->manager, job->interruption, step, job, &job->anchor);
}

static int sweep_table(struct index_job *job)
{
    struct txn *txn;
    struct index_list list;
    int error = txn_begin(job->manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn);
    if (error)
        return error;
    error = definitions_load(txn, job->table, TXN_COMMITTED, &list);
    txn_end(txn);
    for (size_t i = 0; !error && i < list.count; i++) {
        job->id = list.items[i].id;
        error = index_is_live(&list.items[i]) ? 0 : finish(job, paced_sweep);
    }
    return error;
}

int index_build(struct index_job *job, const struct index *wanted)
{
    int status = index_build_start(job, wanted);
    if (status == -E2BIG && !(status = sweep_table(job)))
        status = index_build_start(job, wanted);
    return status > 0 ? finish(job, paced_build) : status;
}

static int drop(struct step *step)
{
    struct index_list *kept = step->argument;
    for (size_t i = 0; i < step->list.count; i++) {
        struct index *index = &step->list.items[i];
        bool stays = kept ? definitions_find_field(kept, index) != NULL : index != step->index;
        if (!stays && index_is_live(index))
            set_state(step, index, INDEX_DROPPED);
    }
    return 0;
}

int index_drop(struct index_job *job)
{
    return take_step(job, drop, NULL);
}

int index_drop_others(struct index_job *job, struct index_list *kept)
{
    return take_step(job, drop, kept);
}

struct unfinished {
    uint64_t table;
    struct index_list list;
};

static bool is_unfinished(const struct index *index)
{
    return !index_is_ready(index);
}

static int take_unfinished(void *context, struct slice key, struct slice value)
{
    struct unfinished *found = context;
    int error = definitions_decode(value, &found->list);
    found->table = definitions_table(key);
    definitions_filter(&found->list, is_unfinished);
    return error ? error : found->list.count ? VISIT_STOP : 0;
}

/* Finds the next table after the one in `found` that has such indexes, or leaves the list empty. */
static int next_unfinished(struct manager *manager, struct unfinished *found)
{
    struct txn *txn;
    struct key low, high;
    struct range tables = {definitions_key(&low, found->table + 1),
                           definitions_key(&high, UINT64_MAX)};
    found->list.count = 0;
    int error = txn_begin(manager, TXN_AT_NEWEST, TXN_SNAPSHOT, &txn);
    if (!error)
        error = txn_scan(txn, tables, FORWARD, TXN_COMMITTED, take_unfinished, found);
    txn_end(txn);
    return error;
}

static int resume_build(struct index_job *job, const struct index *index)
{
    struct buffer complaint = {0}, line = {0};
    job->id = index->id;
    job->complaint = &complaint;
    int error = finish(job, paced_build);
    job->complaint = NULL;
    bool is_refused = error == -EEXIST || error == -ENOSPC;
    definitions_append_line(&line, index);
    if (is_refused)
        report(&job->manager->io->reporter, REPORT_NOTICE, "the index `%s` was not made: %s",
               buffer_text(&line), complaint.size ? buffer_text(&complaint) : error_text(error));
    buffer_free(&complaint);
    buffer_free(&line);
    return is_refused || error == -ECANCELED ? 0 : error;
}

/* The first sweep makes room, and the second clears what the builds have replaced or given up. */
static int resume_table(struct index_job *job, const struct index_list *list)
{
    int error = sweep_table(job);
    for (size_t i = 0; !error && i < list->count; i++)
        error = index_is_live(&list->items[i]) ? resume_build(job, &list->items[i]) : 0;
    return error ? error : sweep_table(job);
}

int index_resume_all(struct manager *manager, struct interruption interruption)
{
    int first_error = 0;
    for (struct unfinished found = {0};;) {
        int error = next_unfinished(manager, &found);
        if (error || found.list.count == 0)
            return error ? error : first_error;
        error = resume_table(&(struct index_job){manager, found.table, interruption, .id = 0},
                             &found.list);
        first_error = first_error ? first_error : error;
    }
}
