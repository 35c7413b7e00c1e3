/* The commit protocol: validate, pre-commit in each engine, check against the registry,
 * post-commit, and join the pipeline. */
#include "feed/note.h"
#include "txn/txn_state.h"

enum {
    /* A commit that deletes may still write this much, as for a folder's times, and count as one
     * that makes room. */
    FREEING_PUT_BYTES = 512,
    /* A commit is large from these shares of `spill_bytes` on, in bytes and in keys. */
    LARGE_BYTES_DIVISOR = 4,
    LARGE_KEYS_DIVISOR = 2048,
};

struct balance {
    uint64_t put_bytes;
    uint64_t deletes;
};

struct commit {
    struct buffer records[ENGINE_COUNT]; /* empty for an engine that is not written */
    const struct spill *spill;           /* if the bulk record only names runs */
    struct note *note;                   /* or NULL */
    bool changes_catalog;
    bool frees_hot;
    struct balance overall;
    struct balance balances[ENGINE_COUNT];
    engine_time times[ENGINE_COUNT];
};

static void weigh(struct balance *balance, const struct change *change)
{
    balance->deletes += change->deleted;
    balance->put_bytes += change->deleted ? 0 : change->key.size + change->value.size;
}

static bool makes_room(struct balance balance)
{
    return balance.deletes > 0 && balance.put_bytes <= FREEING_PUT_BYTES;
}

static void add_change(struct commit *commit, enum engine_kind kind, const struct change *change)
{
    if (commit->records[kind].size == 0)
        log_record_start(&commit->records[kind]);
    changes_append(&commit->records[kind], change);
    weigh(&commit->balances[kind], change);
}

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
            add_change(commit, kind, change);
        else if (kind == (int)old.kind || old.moving ||
                 (kind == ENGINE_BULK && txn_requires_bulk(txn, table)))
            add_change(commit, kind, &(struct change){.key = change->key, .deleted = true});
    }
    commit->changes_catalog |= table == CATALOG_TABLE;
    weigh(&commit->overall, change);
    return 0;
}

/* Puts what the bulk record has into the spill, and the spill's names in its place. */
static int name_spill(struct commit *commit, struct spill *spill)
{
    struct buffer *record = &commit->records[ENGINE_BULK];
    int error = record->size ? spill_add_changes(spill, log_record_changes(record)) : 0;
    if (!error)
        error = spill_sync(spill);
    if (error)
        return error;
    record->size = 0;
    log_record_start(record);
    spill_append_names(spill, record);
    commit->spill = spill;
    return buffer_status(record);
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
    commit->frees_hot = txn->frees;
    return error || !txn->spilled_writes.count ? error : name_spill(commit, &txn->spilled_writes);
}

static int add_unspilled(void *context, const struct change *change)
{
    struct commit *commit = context;
    add_change(commit, ENGINE_BULK, change);
    weigh(&commit->overall, change);
    return 0;
}

/* On a full disk only an ordinary commit can delete. */
static int unspill(struct commit *commit)
{
    struct source source = spill_source(commit->spill);
    commit->spill = NULL;
    commit->records[ENGINE_BULK].size = 0;
    commit->balances[ENGINE_BULK] = (struct balance){0};
    commit->overall = commit->balances[ENGINE_HOT];
    int error = source.scan(source.self, (struct range){0}, FORWARD, add_unspilled, commit);
    return error ? error : buffer_status(&commit->records[ENGINE_BULK]);
}

static uint8_t parts_of(const struct commit *commit)
{
    return (commit->records[ENGINE_HOT].size ? 1 << ENGINE_HOT : 0) |
           (commit->records[ENGINE_BULK].size ? 1 << ENGINE_BULK : 0);
}

/* The note rides in a record that the commit has anyway. */
static struct slice note_in(const struct commit *commit, enum engine_kind kind)
{
    enum engine_kind carrier = commit->records[ENGINE_HOT].size ? ENGINE_HOT : ENGINE_BULK;
    return commit->note && kind == carrier ? note_bytes(commit->note) : slice_of(NULL, 0);
}

static int pre_commit_in(struct manager *manager, struct commit *commit, enum engine_kind kind)
{
    struct engine *engine = manager->engines[kind];
    struct buffer *record = &commit->records[kind];
    bool frees = makes_room(commit->overall) || makes_room(commit->balances[kind]) ||
                 (kind == ENGINE_HOT && commit->frees_hot);
    struct log *log = manager->pipeline.logs[kind];
    int error = record->size ? log_reserve(log, record, note_in(commit, kind), frees) : 0;
    struct slice changes = record->size ? log_record_changes(record) : slice_of(NULL, 0);
    if (error && log_failure(log))
        pipeline_fail(&manager->pipeline, error);
    if (!error && kind == ENGINE_BULK && commit->spill)
        return engine->ops->pre_commit_spill(engine, commit->spill, &commit->times[kind]);
    return error ? error : engine->ops->pre_commit(engine, changes, frees, &commit->times[kind]);
}

/* Pre-commits in the bulk engine and registers the pair. On an error nothing is pending there. */
static int pre_commit_bulk(struct manager *manager, struct commit *commit)
{
    struct engine *bulk = manager->engines[ENGINE_BULK];
    int error = pre_commit_in(manager, commit, ENGINE_BULK);
    if (error)
        return error;
    error = csr_commit(manager->csr, (hot_time){commit->times[ENGINE_HOT]},
                       (bulk_time){commit->times[ENGINE_BULK]});
    /* Both times were drawn under the latch, so they cannot cross an earlier pair. */
    INVARIANT(error != -EAGAIN);
    if (error)
        bulk->ops->abort(bulk);
    return error;
}

/* Every commit takes an anchor, also one that writes nothing hot: a later transaction finds the
 * bulk snapshot by its anchor alone. The bulk engine installs first, as only it can fail to. */
static int install(struct manager *manager, struct commit *commit)
{
    struct engine *hot = manager->engines[ENGINE_HOT], *bulk = manager->engines[ENGINE_BULK];
    bool writes_bulk = commit->records[ENGINE_BULK].size > 0;
    int error = pre_commit_in(manager, commit, ENGINE_HOT);
    if (error)
        return error;
    if (writes_bulk)
        error = pre_commit_bulk(manager, commit);
    if (!error && writes_bulk) {
        error = bulk->ops->post_commit(bulk);
        if (error)
            pipeline_fail(&manager->pipeline, error);
    }
    if (error) {
        hot->ops->abort(hot);
        return error;
    }
    error = hot->ops->post_commit(hot);
    INVARIANT(!error);
    return 0;
}

static int install_making_room(struct manager *manager, struct commit *commit)
{
    int error = install(manager, commit);
    if (error != -ENOSPC || !manager->make_room || manager->pipeline.failure)
        return error;
    uint64_t spilled = commit->spill ? spill_bytes(commit->spill) : 0;
    manager->make_room(manager, spilled + commit->records[ENGINE_HOT].size +
                                    commit->records[ENGINE_BULK].size);
    error = manager->pipeline.failure ? manager->pipeline.failure : install(manager, commit);
    if (error != -ENOSPC || !spilled || spilled > UNSPILLED_FACTOR * manager->spill_bytes)
        return error;
    error = unspill(commit);
    return error ? error : install_making_room(manager, commit);
}

/* That deleting works on a full disk matters more than the feed's history. */
static int install_at_any_cost(struct manager *manager, struct commit *commit)
{
    int error = install_making_room(manager, commit);
    if (error != -ENOSPC || !makes_room(commit->overall) || !commit->note || commit->note->lost ||
        manager->pipeline.failure)
        return error;
    note_lose(commit->note);
    return install(manager, commit);
}

static void publish(struct txn *txn, struct commit *commit)
{
    struct manager *manager = txn->manager;
    struct log_record fields = {
        .anchor = {commit->times[ENGINE_HOT]},
        .serial = manager->serial,
        .parts = parts_of(commit),
    };
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        fields.time = commit->times[kind];
        if (!commit->records[kind].size)
            continue;
        fields.note = note_in(commit, kind);
        watch_note(&manager->watch, log_record_changes(&commit->records[kind]));
        log_record_finish(&commit->records[kind], &fields);
        manager->logged[kind] = fields.time;
    }
    if (commit->changes_catalog)
        manager->catalog_changed = fields.anchor.tick;
    manager->commits[fields.parts]++;
    manager->uncollected += commit->records[ENGINE_HOT].size;
    if (commit->note)
        note_publish(commit->note, fields.anchor);
    pipeline_append(&manager->pipeline, commit->records, fields.anchor);
    snapshot_move_to(&txn->snapshot, fields.anchor);
    if (txn_is_alone(txn))
        manager_pin_forward(manager, &txn->pin);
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
    return error || manager->pipeline.failure ? error : txn_validate(txn);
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
        if (manager->pipeline.failure)
            error = manager->pipeline.failure;
        if (!error)
            error = catch_up(txn, settle, context);
        if (!error && txn->note)
            error = txn->finish_note(context);
        if (!error)
            error = build_records(txn, &commit);
    }
    if (!error && parts_of(&commit))
        error = install_at_any_cost(manager, &commit);
    if (!error && parts_of(&commit))
        publish(txn, &commit);
    if (txn->latched)
        pthread_mutex_unlock(&manager->latch);
    txn->latched = false;
    if (aside)
        pthread_mutex_unlock(&manager->large);
    if (!error && commit.times[ENGINE_HOT])
        manager_keep_up(manager);

    manager->conflicts += error == -EBUSY;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        buffer_free(&commit.records[kind]);
    return error;
}
