/* The steps of a commit, and its replay. */
#include "engines/bulk/bulk_state.h"

void bulk_abort(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    doom_free_all(bulk->staged_dooms);
    if (bulk->staged_layer)
        bulk->owed_bytes = 0;
    layer_release(bulk->staged_layer);
    bulk->staged_dooms = NULL;
    bulk->staged_layer = NULL;
    bulk_unlock(bulk);
}

int bulk_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time)
{
    struct bulk *bulk = bulk_of(engine);
    bulk_lock(bulk);
    bulk->staged = changes;
    *time = bulk->now + 1;
    int error = layer_make_way(bulk, changes);
    if (!error)
        error = bulk_reserve(bulk, changes, frees);
    if (error)
        bulk_abort(engine);
    return error;
}

int bulk_pre_commit_spill(struct engine *engine, const struct spill *spill, engine_time *time)
{
    struct bulk *bulk = bulk_of(engine);
    int error = bulk_absorb(engine);
    if (error)
        return error;
    bulk_lock(bulk);
    bulk->staged = slice_of(NULL, 0);
    *time = bulk->now + 1;
    error = layer_stage(bulk, spill, *time);
    if (!error)
        error = bulk_reserve_for_layer(bulk, spill);
    if (error)
        bulk_abort(engine);
    return error;
}

static void publish_dooms(struct bulk *bulk)
{
    struct doom **end = &bulk->staged_dooms;
    while (*end)
        end = &(*end)->next;
    *end = bulk->dooms;
    bulk->dooms = bulk->staged_dooms;
    bulk->staged_dooms = NULL;
}

int bulk_post_commit(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    int error = 0;
    for (struct change change; !error && changes_next(&bulk->staged, &change);) {
        if (!doom_time(bulk->staged_dooms, change.key, 0))
            error = bulk_install(bulk, &change, bulk->now + 1);
    }
    if (error) {
        bulk_abort(engine);
        return error;
    }
    if (bulk->staged_dooms)
        publish_dooms(bulk);
    if (bulk->staged_layer)
        layer_publish(bulk);
    bulk->now++;
    bulk_unlock(bulk);
    return 0;
}

int bulk_preview(struct engine *engine, struct slice changes)
{
    int status = 0;
    if (spill_is_named_by(changes)) {
        struct spill spill;
        status = spill_open(&spill, bulk_of(engine)->home, changes);
        spill_clear(&spill);
        return status;
    }
    for (struct change change; status >= 0 && changes_next(&changes, &change);)
        status = bulk_changed(engine, 0, change.key);
    return status < 0 ? status : 0;
}

/* The last large commit stays a layer, so a restart does not wait for it to be absorbed. */
static int replay_spill(struct bulk *bulk, engine_time time, struct slice names)
{
    struct spill spill = {0};
    int error = bulk_absorb(&bulk->engine);
    if (!error)
        error = spill_open(&spill, bulk->home, names);
    if (!error)
        error = layer_stage(bulk, &spill, time);
    if (!error)
        layer_publish(bulk);
    spill_clear(&spill);
    return error;
}

/* Only a tombstone can hide what the layer has. */
static int replay_over_layer(struct bulk *bulk, struct slice key, engine_time time)
{
    uint8_t bytes[TUPLE_HEADER_MAX];
    struct btree_path path;
    int error = bulk_store_dated(bulk, TREE_TOMBSTONES, time, key, slice_of(NULL, 0));
    if (error)
        return error;
    error = btree_locate(&bulk->trees[TREE_MAIN], key, &path);
    if (!error)
        error = btree_store(
            &path, tuple_encode(bytes, &(struct tuple){.flags = TUPLE_DELETED, .time = time}));
    btree_release(&path);
    return error;
}

static int replay_changes(struct bulk *bulk, engine_time time, struct slice changes)
{
    int status = 0;
    for (struct change change; !status && changes_next(&changes, &change);) {
        status = change.deleted ? layer_has_value(bulk, change.key) : 0;
        if (status > 0)
            status = replay_over_layer(bulk, change.key, time);
        else if (!status)
            status = bulk_install(bulk, &change, time);
    }
    return status;
}

int bulk_replay(struct engine *engine, engine_time time, struct slice changes)
{
    struct bulk *bulk = bulk_of(engine);
    bulk->now = bulk->oldest = time;
    return (spill_is_named_by(changes) ? replay_spill : replay_changes)(bulk, time, changes);
}
