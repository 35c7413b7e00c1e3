/* The steps of a commit. */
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
