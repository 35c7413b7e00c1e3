/* Puts one version into the trees. Whatever a tuple refers to goes in before the tuple. */
#include "engines/bulk/bulk_state.h"

void bulk_sweep_from(struct bulk *bulk, engine_time time, struct slice key)
{
    struct dated_key dated;
    struct slice swept = slice_of(bulk->swept.data, bulk->swept.size);
    if (slice_compare(dated_key(&dated, time, key), swept) < 0)
        dated_key(&bulk->swept, time, key);
}

int bulk_store_dated(struct bulk *bulk, enum bulk_tree tree, engine_time time, struct slice key,
                     struct slice value)
{
    if (tree == TREE_DELTAS && time <= bulk->watermark)
        bulk_sweep_from(bulk, time, key);
    struct dated_key dated;
    struct btree_path path;
    int error = btree_locate(&bulk->trees[tree], dated_key(&dated, time, key), &path);
    if (!error)
        error = btree_store(&path, value);
    btree_release(&path);
    return error;
}

int bulk_erase(struct bulk *bulk, enum bulk_tree tree, struct slice key)
{
    struct btree_path path;
    int error = btree_locate(&bulk->trees[tree], key, &path);
    if (!error && path.found)
        error = btree_erase(&path);
    btree_release(&path);
    return error;
}

/* A key that changes again before the collector has passed its last change is a busy one. Its
 * versions then reach the delta index many at a time, or never. */
static bool stays_inline(const struct bulk *bulk, const struct btree_path *path,
                         const struct tuple *old, const struct change *change)
{
    size_t growth = TUPLE_HEADER_MAX + change->value.size;
    return old->time > bulk->watermark &&
           btree_path_value(path).size + growth <= TUPLE_INLINE_MAX &&
           growth <= page_room(path->pages[path->depth - 1]);
}

/* Finds the replaced tuple a place, and completes the new one. */
static int keep_replaced(struct bulk *bulk, const struct btree_path *path, const struct tuple *old,
                         const struct change *change, struct tuple *tuple)
{
    int error = 0;
    bool needs_clearing = change->deleted;
    if (stays_inline(bulk, path, old, change)) {
        tuple->flags |= TUPLE_HAS_INLINE;
        tuple->older = btree_path_value(path);
        needs_clearing |= !(old->flags & TUPLE_HAS_INLINE);
        bulk->inlined++;
    } else {
        tuple->flags |= TUPLE_HAS_DELTA;
        error =
            bulk_store_dated(bulk, TREE_DELTAS, tuple->time, change->key, btree_path_value(path));
    }
    if (error || !needs_clearing)
        return error;
    return bulk_store_dated(bulk, TREE_TOMBSTONES, tuple->time, change->key, slice_of(NULL, 0));
}

/* Sets `*doomed` and does nothing if a doom lies between the key's newest version and `time`. */
static int install_at(struct bulk *bulk, struct btree_path *path, const struct change *change,
                      engine_time time, engine_time *doomed)
{
    struct tuple old = {0}, tuple = {change->deleted ? TUPLE_DELETED : 0, time, change->value, {0}};
    if (path->found && !tuple_decode(btree_path_value(path), &old))
        return bulk_reject(bulk, "tuple");
    if (path->found ? old.time >= time : change->deleted)
        return 0;
    /* A layer, or replay, may come when no snapshot is left that could see what it replaces. */
    bool replaces_unseen = path->found && time <= bulk->oldest;
    if (replaces_unseen && change->deleted)
        return btree_erase(path);
    if (path->found && !replaces_unseen) {
        engine_time deleted = doom_time(bulk->dooms, change->key, old.time);
        *doomed = deleted < time ? deleted : 0;
        int error = *doomed ? 0 : keep_replaced(bulk, path, &old, change, &tuple);
        if (error || *doomed)
            return error;
    }
    uint8_t bytes[PAGE_ITEM_MAX];
    return btree_store(path, tuple_encode(bytes, &tuple));
}

static int try_install(struct bulk *bulk, const struct change *change, engine_time time,
                       engine_time *doomed)
{
    struct btree_path path;
    *doomed = 0;
    int error = btree_locate(&bulk->trees[TREE_MAIN], change->key, &path);
    if (!error)
        error = install_at(bulk, &path, change, time, doomed);
    btree_release(&path);
    return error;
}

/* A doomed key that is written again first gets the tombstone that it was spared. */
int bulk_install(struct bulk *bulk, const struct change *change, engine_time time)
{
    engine_time doomed, none;
    int error = try_install(bulk, change, time, &doomed);
    while (!error && doomed) {
        error =
            try_install(bulk, &(struct change){.key = change->key, .deleted = true}, doomed, &none);
        if (!error)
            error = try_install(bulk, change, time, &doomed);
    }
    return error;
}
