/* The commit protocol: validate, pre-commit in each engine, check against the registry,
 * post-commit, and join the pipeline. */
#include "txn/txn_state.h"

enum {
    /* A commit that deletes may still write this much, as for a folder's times, and count as one
     * that makes room. */
    FREEING_PUT_BYTES = 512,
};

struct commit {
    struct buffer records[ENGINE_COUNT]; /* empty for an engine that is not written */
    bool changes_catalog;
    uint64_t put_bytes;
    uint64_t deletes;
    engine_time times[ENGINE_COUNT];
};

static void add_change(struct commit *commit, enum engine_kind kind, const struct change *change)
{
    if (commit->records[kind].size == 0)
        log_record_start(&commit->records[kind]);
    changes_append(&commit->records[kind], change);
}

/* Sends a write to its table's engine, and takes the key out of the one that the table leaves. */
static int route_write(struct txn *txn, struct commit *commit, const struct change *change)
{
    uint64_t table = key_table(change->key);
    enum engine_kind old_kind, kind = ENGINE_COUNT;
    int error = txn_route(txn, table, &old_kind);
    if (!error)
        error = txn_table_engine(txn, table, &kind);
    if (error == -ENOENT) {
        uint8_t key[CATALOG_ROUTE_KEY_MAX];
        return change->deleted
                   ? 0
                   : txn_raise_conflict(txn, CONFLICT_ROUTE, catalog_route_key(key, table));
    }
    if (error)
        return error;
    add_change(commit, kind, change);
    if (old_kind != kind && old_kind != ENGINE_COUNT)
        add_change(commit, old_kind, &(struct change){.key = change->key, .deleted = true});
    commit->changes_catalog |= table == CATALOG_TABLE;
    commit->deletes += change->deleted;
    commit->put_bytes += change->deleted ? 0 : change->key.size + change->value.size;
    return 0;
}

static int build_records(struct txn *txn, struct commit *commit)
{
    int error = 0;
    for (struct skipnode *node = txn->writes.first[0]; !error && node; node = skipnode_next(node)) {
        struct change change = write_change(node);
        if (write_is_live(node))
            error = route_write(txn, commit, &change);
    }
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = buffer_status(&commit->records[kind]);
    return error;
}

static uint8_t parts_of(const struct commit *commit)
{
    return (commit->records[ENGINE_HOT].size ? 1 << ENGINE_HOT : 0) |
           (commit->records[ENGINE_BULK].size ? 1 << ENGINE_BULK : 0);
}

static int pre_commit_in(struct manager *manager, struct commit *commit, enum engine_kind kind)
{
    struct engine *engine = manager->engines[kind];
    const struct buffer *record = &commit->records[kind];
    bool frees = commit->deletes > 0 && commit->put_bytes <= FREEING_PUT_BYTES;
    struct slice changes = record->size ? log_record_changes(record) : slice_of(NULL, 0);
    struct log *log = manager->pipeline.logs[kind];
    int error = record->size ? log_reserve(log, record, frees) : 0;
    if (error && log_failure(log))
        pipeline_fail(&manager->pipeline, error);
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
    manager->make_room(manager,
                       commit->records[ENGINE_HOT].size + commit->records[ENGINE_BULK].size);
    return manager->pipeline.failure ? manager->pipeline.failure : install(manager, commit);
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
        log_record_finish(&commit->records[kind], &fields);
        manager->logged[kind] = fields.time;
    }
    if (commit->changes_catalog)
        manager->catalog_changed = fields.anchor.tick;
    manager->commits[fields.parts]++;
    pipeline_append(&manager->pipeline, commit->records, fields.anchor);
    txn->anchor = fields.anchor;
    if (txn_is_alone(txn))
        manager_pin_forward(manager, &txn->pin);
}

/* The newest anchor needs no pin while the latch is held: the collector's floor cannot pass it. */
static int catch_up(struct txn *txn, txn_settler *settle, void *context)
{
    hot_time newest = {txn->manager->pipeline.visible};
    if (newest.tick == txn->anchor.tick && txn->level != TXN_READ_COMMITTED)
        return 0;
    int error = txn_validate(txn);
    txn_move_to(txn, newest);
    return error || !settle ? error : settle(context);
}

int txn_commit(struct txn *txn, txn_settler *settle, void *context)
{
    struct manager *manager = txn->manager;
    struct commit commit = {0};
    int error = 0;
    if (txn->write_count > 0) {
        if (!txn->latched)
            pthread_mutex_lock(&manager->latch);
        txn->latched = true;
        error = manager->pipeline.failure;
        if (!error)
            error = catch_up(txn, settle, context);
        if (!error)
            error = build_records(txn, &commit);
    }
    if (!error && parts_of(&commit))
        error = install_making_room(manager, &commit);
    if (!error && parts_of(&commit))
        publish(txn, &commit);
    if (txn->latched)
        pthread_mutex_unlock(&manager->latch);
    txn->latched = false;

    manager->conflicts += error == -EBUSY;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        buffer_free(&commit.records[kind]);
    return error;
}
