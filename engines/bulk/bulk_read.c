/* Finds a snapshot's version of a key: in the main tree, its deltas, the graveyard or the layer.
 *
 * The collector writes the graveyard before it takes anything away, and a layer goes only once the
 * tree has all of it. So a reader takes hold of the layer first, and looks at the graveyard last.
 */
#include "base/epoch.h"
#include "engines/bulk/bulk_state.h"

struct reading {
    struct bulk *bulk;
    engine_time time;
    const struct doom *dooms;
    struct layer *layer;
};

/* A doom that comes later is younger than the reader's time, so without one it needs no epoch. */
static struct reading start_reading(struct engine *engine, engine_time time)
{
    struct reading reading = {bulk_of(engine), time, NULL, layer_hold(bulk_of(engine))};
    if (!reading.bulk->dooms)
        return reading;
    epoch_enter();
    reading.dooms = reading.bulk->dooms;
    if (!reading.dooms)
        epoch_leave();
    return reading;
}

static int end_reading(const struct reading *reading, int status)
{
    if (reading->dooms)
        epoch_leave();
    layer_release(reading->layer);
    return status;
}

static bool is_long(const struct reading *reading)
{
    return reading->time < reading->bulk->watermark;
}

static bool sees_layer(const struct reading *reading)
{
    return reading->layer && reading->layer->time <= reading->time;
}

static int get_dated(const struct reading *reading, enum bulk_tree tree, engine_time time,
                     struct slice key, struct btree_value *value)
{
    struct dated_key dated;
    return btree_get(&reading->bulk->trees[tree], dated_key(&dated, time, key), value);
}

static int read_delta(const struct reading *reading, struct slice key, engine_time time,
                      struct btree_value *scratch, struct tuple *tuple)
{
    int error = get_dated(reading, TREE_DELTAS, time, key, scratch);
    if (!error && (!tuple_decode(slice_of(scratch->data, scratch->size), tuple) ||
                   tuple->time >= time || !tuple_rewind(tuple, reading->time)))
        return bulk_reject(reading->bulk, "delta");
    return error;
}

static int follow_deltas(const struct reading *reading, struct slice key, struct slice bytes,
                         struct btree_value *scratch, struct tuple *tuple)
{
    if (!tuple_decode(bytes, tuple) || !tuple_rewind(tuple, reading->time))
        return bulk_reject(reading->bulk, "tuple");
    int error = 0;
    while (!error && tuple->time > reading->time) {
        if (!(tuple->flags & TUPLE_HAS_DELTA))
            return -ENOENT;
        error = read_delta(reading, key, tuple->time, scratch, tuple);
    }
    return error == -ENOENT && !is_long(reading) ? bulk_reject(reading->bulk, "delta") : error;
}

static int exhume(const struct reading *reading, struct slice key, struct btree_value *scratch,
                  struct tuple *tuple)
{
    int error = get_dated(reading, TREE_GRAVEYARD, reading->time, key, scratch);
    if (error)
        return error;
    struct decoder decoder = {.rest = slice_of(scratch->data, scratch->size)};
    engine_time time = take_varint(&decoder);
    if (time == 0 && !decoder.failed)
        return -ENOENT;
    error = read_delta(reading, key, time, scratch, tuple);
    if (error == -ENOENT || (!error && tuple->time > reading->time))
        return bulk_reject(reading->bulk, "grave");
    return error;
}

/* Finds the version in the trees, given the key's tuple if it has one. Without a version it gives
 * a tombstone of time 0. The value points into `bytes` or `scratch`. */
static int version_at(const struct reading *reading, struct slice key, const struct slice *bytes,
                      struct btree_value *scratch, struct tuple *tuple)
{
    *tuple = (struct tuple){0};
    int error = bytes ? follow_deltas(reading, key, *bytes, scratch, tuple) : -ENOENT;
    if (error == -ENOENT && is_long(reading))
        error = exhume(reading, key, scratch, tuple);
    if (error) {
        *tuple = (struct tuple){.flags = TUPLE_DELETED};
        return error == -ENOENT ? 0 : error;
    }
    engine_time doomed = doom_time(reading->dooms, key, tuple->time);
    tuple->flags |= doomed && doomed <= reading->time ? TUPLE_DELETED : 0;
    return 0;
}

static int get(const struct reading *reading, struct slice key, struct engine_value *value)
{
    struct btree_value stored;
    struct tuple tuple;
    int error = btree_get(&reading->bulk->trees[TREE_MAIN], key, &stored);
    if (error && error != -ENOENT)
        return error;
    struct slice bytes = slice_of(stored.data, error ? 0 : stored.size);
    error = version_at(reading, key, error ? NULL : &bytes, &stored, &tuple);
    if (error)
        return error;
    if (sees_layer(reading) && tuple.time < reading->layer->time) {
        bool deleted = false;
        error = spill_get(&reading->layer->spill, key, &deleted, value);
        if (error != -ENOENT)
            return deleted ? -ENOENT : error;
    }
    value->size = tuple.value.size;
    slice_copy(value->data, tuple.value);
    return tuple.flags & TUPLE_DELETED ? -ENOENT : 0;
}

int bulk_get(struct engine *engine, engine_time time, struct slice key, struct engine_value *value)
{
    struct reading reading = start_reading(engine, time);
    return end_reading(&reading, get(&reading, key, value));
}

void bulk_prefetch(struct engine *engine, const struct slice *keys, size_t count)
{
    btree_prefetch(&bulk_of(engine)->trees[TREE_MAIN], keys, count);
}

/* Its values are tuples. */
static int scan_main(void *self, struct range range, enum direction direction,
                     change_visitor *visit, void *context)
{
    const struct reading *reading = self;
    return btree_scan(&reading->bulk->trees[TREE_MAIN], range, direction, relay_item_as_change,
                      &(struct change_relay){visit, context});
}

static int relay_grave(void *relay, struct slice dated, UNUSED struct slice value)
{
    return relay_item_as_change(relay, slice_skip(dated, DATE_SIZE), slice_of(NULL, 0));
}

/* Gives keys only. */
static int scan_graveyard(void *self, struct range range, enum direction direction,
                          change_visitor *visit, void *context)
{
    const struct reading *reading = self;
    if (!is_long(reading))
        return 0;
    struct dated_key low, high;
    struct range dated = {dated_key(&low, reading->time, range.low),
                          dated_key(&high, reading->time + (range.high.size == 0), range.high)};
    return btree_scan(&reading->bulk->trees[TREE_GRAVEYARD], dated, direction, relay_grave,
                      &(struct change_relay){visit, context});
}

struct tree_scan {
    struct reading *reading;
    struct change_relay relay;
    engine_time time; /* of the version that is being visited */
    struct item_relay user;
};

static int visit_version(void *context, const struct change *grave, const struct change *stored)
{
    struct tree_scan *scan = context;
    struct slice key = stored ? stored->key : grave->key;
    struct btree_value scratch;
    struct tuple tuple;
    int error = version_at(scan->reading, key, stored ? &stored->value : NULL, &scratch, &tuple);
    if (error)
        return error;
    scan->time = tuple.time;
    return scan->relay.visit(scan->relay.context,
                             &(struct change){key, tuple.value, tuple.flags & TUPLE_DELETED});
}

static int scan_trees(void *self, struct range range, enum direction direction,
                      change_visitor *visit, void *context)
{
    struct tree_scan *scan = self;
    struct reading *reading = scan->reading;
    struct overlay trees = {
        {scan_graveyard, reading}, {scan_main, reading}, &reading->bulk->burials};
    scan->relay = (struct change_relay){visit, context};
    return overlay_scan_pairs(&trees, range, direction, visit_version, scan);
}

static int visit_newer(void *context, const struct change *layered, const struct change *stored)
{
    struct tree_scan *scan = context;
    bool tree_wins = !layered || (stored && scan->time >= scan->reading->layer->time);
    return relay_change_as_item(&scan->user, tree_wins ? stored : layered);
}

int bulk_scan(struct engine *engine, engine_time time, struct range range, enum direction direction,
              item_visitor *visit, void *context)
{
    struct reading reading = start_reading(engine, time);
    struct tree_scan scan = {.reading = &reading, .user = {visit, context}};
    if (!sees_layer(&reading))
        return end_reading(&reading,
                           scan_trees(&scan, range, direction, relay_change_as_item, &scan.user));
    struct overlay all = {spill_source(&reading.layer->spill), {scan_trees, &scan}, NULL};
    return end_reading(&reading, overlay_scan_pairs(&all, range, direction, visit_newer, &scan));
}

/* Returns 1, 0 or an error. */
static int is_newer(const struct reading *reading, struct slice key, struct slice bytes)
{
    struct tuple tuple;
    if (!tuple_decode(bytes, &tuple))
        return bulk_reject(reading->bulk, "tuple");
    return max_u64(tuple.time, doom_time(reading->dooms, key, tuple.time)) > reading->time;
}

/* Turns the result of a look-up into 1, 0 or an error. */
static int was_found(int error)
{
    return error == -ENOENT ? 0 : error ? error : 1;
}

int bulk_changed(struct engine *engine, engine_time since, struct slice key)
{
    struct reading reading = start_reading(engine, since);
    struct btree_value stored;
    bool deleted;
    int status = was_found(btree_get(&reading.bulk->trees[TREE_MAIN], key, &stored));
    if (status > 0)
        status = is_newer(&reading, key, slice_of(stored.data, stored.size));
    else if (status == 0 && is_long(&reading))
        status = was_found(get_dated(&reading, TREE_GRAVEYARD, since, key, &stored));
    if (status == 0 && reading.layer && !sees_layer(&reading))
        status = was_found(spill_get(&reading.layer->spill, key, &deleted, NULL));
    return end_reading(&reading, status);
}

struct change_scan {
    const struct reading *reading;
    struct item_relay user;
    bool stopped;
};

static int report_key(void *context, const struct change *change)
{
    struct change_scan *scan = context;
    int status = scan->user.visit(scan->user.context, change->key, slice_of(NULL, 0));
    scan->stopped = status == VISIT_STOP;
    return status;
}

static int report_if_newer(void *context, const struct change *stored)
{
    struct change_scan *scan = context;
    int status = is_newer(scan->reading, stored->key, stored->value);
    return status > 0 ? report_key(scan, stored) : status;
}

int bulk_scan_changed(struct engine *engine, engine_time since, struct range range,
                      item_visitor *visit, void *context)
{
    struct reading reading = start_reading(engine, since);
    struct change_scan scan = {&reading, {visit, context}, false};
    int error = scan_main(&reading, range, FORWARD, report_if_newer, &scan);
    if (!error && !scan.stopped)
        error = scan_graveyard(&reading, range, FORWARD, report_key, &scan);
    if (!error && !scan.stopped && reading.layer && !sees_layer(&reading)) {
        struct source layer = spill_source(&reading.layer->spill);
        error = layer.scan(layer.self, range, FORWARD, report_key, &scan);
    }
    return end_reading(&reading, error);
}
