#include "txn/arrival.h"

enum {
    SPILL_DIVISOR = 4, /* as a transaction's commit is large from this share of `spill_bytes` on */
};

void arrival_init(struct arrival *arrival, struct manager *manager)
{
    *arrival = (struct arrival){
        .manager = manager,
        .spill = {manager->spill_home, &manager->serial, .will_commit = true},
    };
    note_init(&arrival->note, manager->feed);
}

void arrival_clear(struct arrival *arrival)
{
    commit_free(&arrival->commit);
    spill_clear(&arrival->spill);
    note_free(&arrival->note);
    arrival_init(arrival, arrival->manager);
}

/* Without room for a run, they stay in memory for as long as a transaction's would. */
static int spill_if_large(struct arrival *arrival)
{
    struct buffer *record = &arrival->commit.records[ENGINE_BULK];
    uint64_t most = arrival->manager->spill_bytes;
    if (record->size < most / SPILL_DIVISOR)
        return 0;
    int error = spill_add_changes(&arrival->spill, log_record_changes(record));
    if (!error)
        record->size = 0;
    return io_is_shortage(error) && record->size < UNSPILLED_FACTOR * most ? 0 : error;
}

int arrival_add_changes(struct arrival *arrival, enum engine_kind kind, struct slice changes)
{
    struct commit *commit = &arrival->commit;
    if (changes.size == 0 || !changes_valid(changes))
        return -EBADMSG;
    for (struct change change; changes_next(&changes, &change);) {
        commit_add(commit, kind, &change);
        balance_add(&commit->overall, &change);
    }
    int error = buffer_status(&commit->records[kind]);
    return error || kind == ENGINE_HOT ? error : spill_if_large(arrival);
}

int arrival_add_note(struct arrival *arrival, struct slice changes)
{
    return note_add(&arrival->note, changes);
}

static int finish_note(struct arrival *arrival, const struct arrival_end *end)
{
    if (end->note == ARRIVING_WITHOUT_NOTE)
        return 0;
    if (end->note == ARRIVING_NOTE_LOST)
        note_lose(&arrival->note);
    arrival->commit.note = &arrival->note;
    int error = note_sync(&arrival->note);
    return error ? error : note_finish(&arrival->note, end->preface);
}

static int install(struct arrival *arrival, const struct arrival_end *end)
{
    struct manager *manager = arrival->manager;
    pthread_mutex_lock(&manager->latch);
    INVARIANT(manager->is_replica);
    int error = manager->pipeline.failure;
    if (!error &&
        (end->anchor.tick != manager->pipeline.visible + 1 || !commit_parts(&arrival->commit)))
        error = -EBADMSG;
    if (!error) {
        raise_to(&manager->serial, end->serial);
        error = commit_install(manager, &arrival->commit);
    }
    pthread_mutex_unlock(&manager->latch);
    if (!error)
        manager_keep_up(manager);
    return error;
}

static int install_large(struct arrival *arrival, const struct arrival_end *end)
{
    struct manager *manager = arrival->manager;
    int error = commit_name_spill(&arrival->commit, &arrival->spill);
    if (error)
        return error;
    pthread_mutex_lock(&manager->large);
    error = manager_absorb(manager);
    if (!error || error == -ENOSPC)
        error = install(arrival, end);
    pthread_mutex_unlock(&manager->large);
    return error;
}

int arrival_commit(struct arrival *arrival, const struct arrival_end *end)
{
    memcpy(arrival->commit.frees, end->frees, sizeof end->frees);
    int error = finish_note(arrival, end);
    return error ? error : (arrival->spill.count ? install_large : install)(arrival, end);
}
