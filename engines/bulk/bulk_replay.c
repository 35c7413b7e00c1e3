/* The bulk engine's part in recovery. */
#include <stdio.h>

#include "base/array.h"
#include "engines/bulk/bulk_state.h"

static int preview_spill(struct bulk *bulk, struct slice names)
{
    struct spill *spill = &bulk->previewed;
    struct kept_runs *kept = &bulk->kept;
    spill_clear(spill);
    int error = spill_open(spill, bulk->home, names);
    if (!error)
        error = ARRAY_RESERVE(kept->ids, kept->capacity, kept->count + spill->count);
    for (size_t i = 0; !error && i < spill->count; i++)
        kept->ids[kept->count++] = spill->runs[i]->id;
    return error;
}

int bulk_preview(struct engine *engine, struct slice changes)
{
    if (spill_is_named_by(changes))
        return preview_spill(bulk_of(engine), changes);
    int status = 0;
    for (struct change change; status >= 0 && changes_next(&changes, &change);)
        status = bulk_changed(engine, 0, change.key);
    return status < 0 ? status : 0;
}

static int remove_if_stray(void *context, const char *name)
{
    struct bulk *bulk = context;
    char path[IO_PATH_MAX];
    uint64_t id = strtoull(name, NULL, 16);
    for (size_t i = 0; i < bulk->kept.count; i++) {
        if (bulk->kept.ids[i] == id)
            return 0;
    }
    if (snprintf(path, sizeof path, BULK_SPILL_FOLDER "/%s", name) < IO_PATH_MAX)
        io_remove(bulk->home.io, path);
    return 0;
}

/* A copy of a store may have lost the folder for being empty. Replay lists the runs anew. */
int bulk_remove_strays(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    int error = io_make_folder(bulk->home.io, BULK_SPILL_FOLDER);
    if (!error)
        error = io_sync_folder(bulk->home.io, engine_name(ENGINE_BULK));
    if (!error)
        error = io_list(bulk->home.io, BULK_SPILL_FOLDER, remove_if_stray, bulk);
    bulk->kept.count = 0;
    return error;
}

/* The last large commit stays a layer, so a restart does not wait for it to be absorbed. */
static int replay_spill(struct bulk *bulk, engine_time time, struct slice names)
{
    struct spill opened = {0};
    bool is_open = spill_has_names(&bulk->previewed, names);
    int error = bulk_absorb(&bulk->engine);
    if (!error && !is_open)
        error = spill_open(&opened, bulk->home, names);
    if (!error)
        error = layer_stage(bulk, is_open ? &bulk->previewed : &opened, time);
    if (!error)
        layer_publish(bulk);
    spill_clear(&opened);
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

int bulk_end_replay(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    spill_clear(&bulk->previewed);
    int error = bulk->layer ? bulk_reserve_for_layer(bulk, &bulk->layer->spill) : 0;
    return error == -ENOSPC ? 0 : error;
}
