/* A transaction's commit: validates, and turns its writes into a record for each engine. */
#include "txn/txn_state.h"

enum {
    /* A commit is large from these shares of `spill_bytes` on, in bytes and in keys. */
    LARGE_BYTES_DIVISOR = 4,
    LARGE_KEYS_DIVISOR = 2048,
};

/* Sends a write to its table's engine, and takes the key out of the other if it may be there. */
static int route_write(struct txn *txn, struct commit *commit, const struct change *change)
{
    uint64_t table = key_table(change->key);
    struct route old, new;
    int error = snapshot_route(&txn->snapshot, table, &old);
    if (!error)
        error = txn_destination(txn, table, &new);
    if (!error && old.moving && new.kind == ENGINE_HOT && !change->deleted &&
        txn->manager->check_hot)
        error = txn->manager->check_hot(change->key, change->value);
    if (error)
        return error;
    if (new.kind == ENGINE_COUNT && !change->deleted)
        return txn_raise_route_conflict(txn, table);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (kind == (int)new.kind)
            commit_add(commit, kind, change);
        else if (kind == (int)old.kind || old.moving ||
                 (kind == ENGINE_BULK && txn_requires_bulk(txn, table)))
            commit_add(commit, kind, &(struct change){.key = change->key, .deleted = true});
    }
    balance_add(&commit->overall, change);
    return 0;
}

static int build_records(struct txn *txn, struct commit *commit)
{
    int error = txn_check_bulk_tables(txn);
    for (struct skipnode *node = txn->writes.first[0]; !error && node; node = skipnode_next(node)) {
        struct change change = write_change(node);
        if (write_is_live(node))
            error = route_write(txn, commit, &change);
    }
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = buffer_status(&commit->records[kind]);
    commit->frees[ENGINE_HOT] = txn->frees;
    return error || !txn->spilled_writes.count ? error
                                               : commit_name_spill(commit, &txn->spilled_writes);
}

static int install(struct txn *txn, struct commit *commit)
{
    int error = commit_install(txn->manager, commit);
    if (error)
        return error;
    snapshot_move_to(&txn->snapshot, (hot_time){commit->times[ENGINE_HOT]});
    if (txn_is_alone(txn))
        manager_pin_forward(txn->manager, &txn->pin);
    return 0;
}

/* Whether installing its bulk writes under the latch would keep others waiting. */
static bool writes_much(const struct txn *txn)
{
    uint64_t most = txn->manager->spill_bytes;
    return txn->spilled_writes.count || txn->bulk_growth >= most / LARGE_BYTES_DIVISOR ||
           (txn->write_count > most / LARGE_KEYS_DIVISOR &&
            txn->bulk_growth > most / LARGE_KEYS_DIVISOR * ITEM_OVERHEAD);
}

/* Leaves as little as it can for the latch: the writes go to durable runs, and the engine is ready
 * to take those. */
static int prepare_large(struct txn *txn)
{
    int error = writes_much(txn) ? txn_spill_writes(txn, 0) : 0;
    if (!error)
        error = spill_sync(&txn->spilled_writes);
    if (error || !txn->spilled_writes.count)
        return error;
    error = manager_absorb(txn->manager);
    return error == -ENOSPC ? 0 : error;
}

/* Takes the latch in any case. */
static int latch_and_validate(struct txn *txn, bool large)
{
    struct manager *manager = txn->manager;
    int error = large ? prepare_large(txn) : 0;
    if (txn->latched)
        return error;
    txn->latched = true;
    if (!error && large)
        return txn_validate_aside(txn);
    pthread_mutex_lock(&manager->latch);
    return error || manager_refusal(manager) ? error : txn_validate(txn);
}

/* The newest anchor needs no pin while the latch is held: the collector's floor cannot pass it. */
static int catch_up(struct txn *txn, txn_settler *settle, void *context)
{
    hot_time newest = {txn->manager->pipeline.visible};
    if (newest.tick == txn->snapshot.anchor.tick && txn->level != TXN_READ_COMMITTED &&
        !txn->must_settle)
        return 0;
    snapshot_move_to(&txn->snapshot, newest);
    return settle ? settle(context) : 0;
}

static bool is_large(const struct txn *txn)
{
    return writes_much(txn) || txn->spilled_checks.count ||
           txn->write_count + txn->read_count > txn->manager->spill_bytes / LARGE_KEYS_DIVISOR;
}

int txn_commit(struct txn *txn, txn_settler *settle, void *context)
{
    struct manager *manager = txn->manager;
    struct commit commit = {.note = txn->note};
    bool large = txn->write_count > 0 && is_large(txn), aside = large && !txn->latched;
    int error = 0;
    if (aside)
        pthread_mutex_lock(&manager->large);
    if (txn->write_count > 0) {
        error = latch_and_validate(txn, large);
        if (manager_refusal(manager))
            error = manager_refusal(manager);
        if (!error)
            error = catch_up(txn, settle, context);
        if (!error && txn->note)
            error = txn->finish_note(context);
        if (!error)
            error = build_records(txn, &commit);
    }
    if (!error && commit_parts(&commit))
        error = install(txn, &commit);
    if (txn->latched)
        pthread_mutex_unlock(&manager->latch);
    txn->latched = false;
    if (aside)
        pthread_mutex_unlock(&manager->large);
    if (!error && commit.times[ENGINE_HOT])
        manager_keep_up(manager);

    manager->conflicts += error == -EBUSY;
    commit_free(&commit);
    return error;
}
