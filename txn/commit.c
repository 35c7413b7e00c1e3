#include "txn/commit.h"

#include "catalog/catalog_keys.h"

enum {
    /* A commit that deletes may still write this much, as for a folder's times, and count as one
     * that makes room. */
    FREEING_PUT_BYTES = 512,
};

void balance_add(struct balance *balance, const struct change *change)
{
    balance->deletes += change->deleted;
    balance->put_bytes += change->deleted ? 0 : change->key.size + change->value.size;
}

static bool makes_room(struct balance balance)
{
    return balance.deletes > 0 && balance.put_bytes <= FREEING_PUT_BYTES;
}

void commit_add(struct commit *commit, enum engine_kind kind, const struct change *change)
{
    if (commit->records[kind].size == 0)
        log_record_start(&commit->records[kind]);
    changes_append(&commit->records[kind], change);
    balance_add(&commit->balances[kind], change);
    commit->changes_catalog |= key_table(change->key) == CATALOG_TABLE;
}

int commit_name_spill(struct commit *commit, struct spill *spill)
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

static int add_unspilled(void *context, const struct change *change)
{
    struct commit *commit = context;
    commit_add(commit, ENGINE_BULK, change);
    balance_add(&commit->overall, change);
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

uint8_t commit_parts(const struct commit *commit)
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

static bool is_freeing(const struct commit *commit, enum engine_kind kind)
{
    return commit->frees[kind] || makes_room(commit->overall) || makes_room(commit->balances[kind]);
}

static int pre_commit_in(struct manager *manager, struct commit *commit, enum engine_kind kind)
{
    struct engine *engine = manager->engines[kind];
    struct buffer *record = &commit->records[kind];
    bool frees = is_freeing(commit, kind);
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

static void ship(struct manager *manager, struct outlet *outlet, const struct commit *commit)
{
    struct shipment shipment = {
        .anchor = {commit->times[ENGINE_HOT]},
        .serial = manager->serial,
        .spill = commit->spill,
        .note = commit->note ? note_bytes(commit->note) : slice_of(NULL, 0),
    };
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        shipment.frees[kind] = is_freeing(commit, kind);
        if (commit->records[kind].size && !(kind == ENGINE_BULK && commit->spill))
            shipment.changes[kind] = log_record_changes(&commit->records[kind]);
    }
    outlet->take(outlet, &shipment);
}

static void publish(struct manager *manager, struct commit *commit)
{
    struct outlet *outlet = manager->pipeline.outlet;
    if (outlet)
        ship(manager, outlet, commit);
    struct log_record fields = {
        .anchor = {commit->times[ENGINE_HOT]},
        .serial = manager->serial,
        .parts = commit_parts(commit),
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
}

int commit_install(struct manager *manager, struct commit *commit)
{
    int error = install_at_any_cost(manager, commit);
    if (!error)
        publish(manager, commit);
    return error;
}

void commit_free(struct commit *commit)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        buffer_free(&commit->records[kind]);
}
