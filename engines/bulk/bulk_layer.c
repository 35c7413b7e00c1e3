/* Instant commit. A large commit is its transaction's runs, which become visible all at once as a
 * layer over the main tree. They are absorbed afterwards, a key at a time between other commits.
 * There is one layer at most, and none in a checkpoint. */
#include "base/array.h"
#include "engines/bulk/bulk_state.h"

struct layer *layer_hold(struct bulk *bulk)
{
    if (!bulk->layer)
        return NULL;
    pthread_mutex_lock(&bulk->layer_mutex);
    struct layer *layer = bulk->layer;
    if (layer)
        layer->holders++;
    pthread_mutex_unlock(&bulk->layer_mutex);
    return layer;
}

void layer_release(struct layer *layer)
{
    if (!layer || --layer->holders > 0)
        return;
    spill_clear(&layer->spill);
    free(layer);
}

static void set_layer(struct bulk *bulk, struct layer *layer)
{
    pthread_mutex_lock(&bulk->layer_mutex);
    bulk->layer = layer;
    pthread_mutex_unlock(&bulk->layer_mutex);
}

int layer_stage(struct bulk *bulk, const struct spill *spill, engine_time time)
{
    INVARIANT(!bulk->layer);
    struct layer *layer = calloc(1, sizeof *layer);
    if (!layer)
        return -ENOMEM;
    layer->holders = 1;
    layer->time = time;
    int error = spill_share(&layer->spill, spill);
    if (!error)
        error = ARRAY_RESERVE(bulk->kept.ids, bulk->kept.capacity, bulk->kept.count + spill->count);
    if (error)
        layer_release(layer);
    else
        bulk->staged_layer = layer;
    return error;
}

void layer_publish(struct bulk *bulk)
{
    const struct spill *spill = &bulk->staged_layer->spill;
    for (size_t i = 0; i < spill->count; i++) {
        spill->runs[i]->kept = true;
        bulk->kept.ids[bulk->kept.count++] = spill->runs[i]->id;
    }
    set_layer(bulk, bulk->staged_layer);
    bulk->staged_layer = NULL;
    bulk->layers++;
}

static int has_value(const struct layer *layer, struct slice key)
{
    bool deleted = false;
    int error = layer ? spill_get(&layer->spill, key, &deleted, NULL) : -ENOENT;
    return error == -ENOENT ? 0 : error ? error : !deleted;
}

int layer_has_value(struct bulk *bulk, struct slice key)
{
    int status = has_value(bulk->layer, key);
    for (const struct layer *layer = bulk->absorbed_layers; !status && layer; layer = layer->next)
        status = has_value(layer, key);
    return status;
}

void layer_collect(struct bulk *bulk)
{
    for (struct layer **link = &bulk->absorbed_layers, *layer; (layer = *link);) {
        if (layer->holders > 1) {
            link = &layer->next;
        } else {
            *link = layer->next;
            layer_release(layer);
        }
    }
}

static int absorb_key(struct bulk *bulk, struct layer *layer, struct slice key)
{
    if (slice_compare(key, slice_of(layer->absorbed, layer->absorbed_size)) <= 0)
        return 0;
    struct engine_value value;
    bool deleted = false;
    int error = spill_get(&layer->spill, key, &deleted, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return bulk_install(bulk, &(struct change){key, engine_value_slice(&value), deleted},
                        layer->time);
}

int layer_make_way(struct bulk *bulk, struct slice changes)
{
    int error = 0;
    for (struct change change; !error && bulk->layer && changes_next(&changes, &change);)
        error = absorb_key(bulk, bulk->layer, change.key);
    return error;
}

static int absorb_change(void *context, const struct change *change)
{
    struct bulk *bulk = context;
    bulk_lock(bulk);
    struct layer *layer = bulk->layer;
    int error = bulk_install(bulk, change, layer->time);
    if (!error) {
        layer->absorbed_size = change->key.size;
        slice_copy(layer->absorbed, change->key);
        bulk->owed_bytes -= min_u64(bulk->owed_bytes, change->key.size + change->value.size);
    }
    bulk_unlock(bulk);
    return error;
}

static int absorb_layer(struct bulk *bulk, struct layer *layer)
{
    uint8_t start[ENGINE_KEY_MAX];
    struct range rest = {.low = slice_of(start, layer->absorbed_size)};
    memcpy(start, layer->absorbed, layer->absorbed_size);
    struct source source = spill_source(&layer->spill);
    int error = source.scan(source.self, rest, FORWARD, absorb_change, bulk);
    if (error)
        return error;
    bulk_lock(bulk);
    set_layer(bulk, NULL);
    bulk->owed_bytes = 0;
    bulk->kept.absorbed_bytes += spill_bytes(&layer->spill);
    layer->next = bulk->absorbed_layers;
    bulk->absorbed_layers = layer;
    layer_collect(bulk);
    bulk_unlock(bulk);
    return 0;
}

int bulk_absorb(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    pthread_mutex_lock(&bulk->absorbing);
    struct layer *layer = bulk->layer;
    int error = layer ? absorb_layer(bulk, layer) : 0;
    pthread_mutex_unlock(&bulk->absorbing);
    return error;
}

uint64_t bulk_absorbed_bytes(struct engine *engine)
{
    return bulk_of(engine)->kept.absorbed_bytes;
}

void layer_checkpoint_begin(struct bulk *bulk)
{
    INVARIANT(!bulk->layer);
    bulk->kept.retiring = bulk->kept.count;
    bulk->kept.retiring_bytes = bulk->kept.absorbed_bytes;
}

/* Removing a large file takes long, so commits go on meanwhile. One that stays is a stray. */
void layer_checkpoint_published(struct bulk *bulk)
{
    struct kept_runs *kept = &bulk->kept;
    bulk_lock(bulk);
    for (size_t i = 0; i < kept->retiring; i++) {
        char path[IO_PATH_MAX];
        run_path(kept->ids[i], path);
        bulk_unlock(bulk);
        io_remove(bulk->home.io, path);
        bulk_lock(bulk);
    }
    kept->count -= kept->retiring;
    if (kept->retiring)
        memmove(kept->ids, kept->ids + kept->retiring, kept->count * sizeof *kept->ids);
    kept->absorbed_bytes -= kept->retiring_bytes;
    bulk_unlock(bulk);
}
