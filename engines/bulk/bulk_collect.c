/* Takes the versions that no snapshot sees out of the trees.
 *
 * It works up to the watermark, and so ignores the long snapshots below that. What one of those
 * still sees stays in the delta index, and gets an entry in that snapshot's part of the graveyard.
 * So the main tree is as lean behind a long snapshot as without it. */
#include "base/epoch.h"
#include "engines/bulk/bulk_state.h"

enum {
    ITEMS_PER_TURN = 64, /* before commits get the writer's lock again */
    TURNS_MAX = 4096,    /* before it asks for a new horizon */
};

struct turn {
    struct bulk *bulk;
    int left; /* items */
};

static int count_item(struct turn *turn, int error)
{
    return error ? error : --turn->left ? 0 : VISIT_STOP;
}

static void adopt_horizon(struct bulk *bulk, const struct horizon *horizon)
{
    for (size_t i = 0; i < bulk->long_count; i++) {
        engine_time time = bulk->long_times[i];
        if (horizon_sees(horizon, time, time + 1))
            continue;
        bulk->graveyard_stale = true;
        bulk_sweep_from(bulk, time + 1, slice_of(NULL, 0));
    }
    engine_time watermark = max_u64(bulk->watermark, horizon->watermark);
    bulk->long_count = 0;
    for (size_t i = 0; i < horizon->pinned_count && horizon->pinned[i] < watermark; i++) {
        if (i > 0 && horizon->pinned[i] == horizon->pinned[i - 1])
            continue;
        if (bulk->long_count == LONG_SNAPSHOTS_MAX)
            watermark = horizon->pinned[i];
        else
            bulk->long_times[bulk->long_count++] = horizon->pinned[i];
    }
    INVARIANT(watermark >= bulk->watermark);
    bulk->watermark = watermark;
    bulk->oldest = horizon_oldest(horizon);
    bulk->oldest_writer = horizon->oldest_writer;
}

/* The long snapshots that lie from `from` up to `until`, as indexes. */
struct span {
    size_t first;
    size_t end;
};

static struct span long_between(const struct bulk *bulk, engine_time from, engine_time until)
{
    struct span span = {0};
    for (size_t i = 0; i < bulk->long_count; i++) {
        span.first += bulk->long_times[i] < from;
        span.end += bulk->long_times[i] < until;
    }
    return span;
}

/* Those that see a version of a tuple that was replaced at `until`. */
static int find_watchers(struct bulk *bulk, struct slice bytes, engine_time until,
                         struct span *span)
{
    struct tuple last;
    *span = (struct span){0};
    if (!tuple_decode(bytes, &last) || !tuple_rewind(&last, 0))
        return bulk_reject(bulk, "delta");
    *span = long_between(bulk, last.time, until);
    return 0;
}

/* Gives each snapshot an entry for the key, unless it has one. */
static int bury(struct bulk *bulk, struct span span, struct slice key, engine_time delta_time)
{
    uint8_t bytes[VARINT_MAX];
    struct slice value = slice_of(bytes, put_varint(bytes, delta_time) - bytes);
    int error = 0;
    for (size_t i = span.first; !error && i < span.end; i++) {
        struct dated_key dated;
        struct btree_path path;
        error = btree_locate(&bulk->trees[TREE_GRAVEYARD],
                             dated_key(&dated, bulk->long_times[i], key), &path);
        if (!error && !path.found)
            error = bulk_reserve_for_collecting(bulk, true);
        if (!error && !path.found)
            error = btree_store(&path, value);
        btree_release(&path);
    }
    return error;
}

static int sweep_delta(void *context, struct slice dated, struct slice bytes)
{
    struct turn *turn = context;
    struct bulk *bulk = turn->bulk;
    engine_time time;
    struct slice key;
    struct span watchers;
    if (!dated_key_decode(dated, &time, &key))
        return bulk_reject(bulk, "delta");
    int error = find_watchers(bulk, bytes, time, &watchers);
    if (!error)
        error = bulk_reserve_for_collecting(bulk, false);
    if (!error)
        error = watchers.first < watchers.end ? bury(bulk, watchers, key, time)
                                              : bulk_erase(bulk, TREE_DELTAS, dated);
    if (!error) {
        dated_key(&bulk->swept, time, key);
        bulk->swept.data[bulk->swept.size++] = 0;
    }
    return count_item(turn, error);
}

/* Makes a delta of inline versions that are about to go, if a long snapshot sees one. */
static int save_inline(struct bulk *bulk, struct slice key, const struct tuple *newer)
{
    struct span watchers;
    int error = find_watchers(bulk, newer->older, newer->time, &watchers);
    if (error || watchers.first >= watchers.end)
        return error;
    error = bulk_reserve_for_collecting(bulk, true);
    if (!error)
        error = bulk_store_dated(bulk, TREE_DELTAS, newer->time, key, newer->older);
    return error ? error : bury(bulk, watchers, key, newer->time);
}

/* A long snapshot that may write must still learn that the key has changed. */
static int erase_tombstone(struct bulk *bulk, struct btree_path *path, engine_time time)
{
    int error = bury(bulk, long_between(bulk, bulk->oldest_writer, time), path->key, 0);
    bulk->burials += bulk->long_count > 0;
    return error ? error : btree_erase(path);
}

/* Cuts off the versions that are older than `last`. */
static int shorten(struct btree_path *path, const uint8_t *last_start, struct tuple last)
{
    struct slice whole = btree_path_value(path);
    uint8_t bytes[PAGE_ITEM_MAX];
    last.flags &= TUPLE_DELETED;
    uint8_t *end = slice_copy(bytes, slice_of(whole.data, last_start - whole.data));
    return btree_store(path, slice_of(bytes, tuple_put_version(end, &last) - bytes));
}

/* Clears away what lies below the watermark, and lists the key again if it is not done with. */
static int clear_tuple(struct bulk *bulk, struct btree_path *path)
{
    struct slice rest = btree_path_value(path);
    struct tuple newest, last;
    if (!tuple_decode(rest, &newest))
        return bulk_reject(bulk, "tuple");
    for (last = newest; last.time > bulk->watermark && last.flags & TUPLE_HAS_INLINE;) {
        rest = last.older;
        if (!tuple_decode(rest, &last))
            return bulk_reject(bulk, "tuple");
    }
    bool is_dead = newest.flags & TUPLE_DELETED && newest.time <= bulk->watermark;
    int status = is_dead ? layer_has_value(bulk, path->key) : last.time != newest.time;
    bool again = status > 0;
    if (again)
        status = bulk_store_dated(bulk, TREE_TOMBSTONES, is_dead ? bulk->now + 1 : newest.time,
                                  path->key, slice_of(NULL, 0));
    if (!status && last.flags & TUPLE_HAS_INLINE)
        status = save_inline(bulk, path->key, &last);
    if (status)
        return status;
    if (is_dead && !again)
        return erase_tombstone(bulk, path, newest.time);
    return last.flags & TUPLE_HAS_INLINE ? shorten(path, rest.data, last) : 0;
}

static int sweep_tombstone(void *context, struct slice dated, UNUSED struct slice value)
{
    struct turn *turn = context;
    struct bulk *bulk = turn->bulk;
    engine_time time;
    struct slice key;
    if (!dated_key_decode(dated, &time, &key))
        return bulk_reject(bulk, "tombstone");
    struct btree_path path;
    int error = btree_locate(&bulk->trees[TREE_MAIN], key, &path);
    if (!error)
        error = bulk_reserve_for_collecting(bulk, false);
    if (!error && path.found)
        error = clear_tuple(bulk, &path);
    btree_release(&path);
    return count_item(turn, error ? error : bulk_erase(bulk, TREE_TOMBSTONES, dated));
}

static int sweep_grave(void *context, struct slice dated, UNUSED struct slice value)
{
    struct turn *turn = context;
    int error = bulk_reserve_for_collecting(turn->bulk, false);
    return count_item(turn, error ? error : bulk_erase(turn->bulk, TREE_GRAVEYARD, dated));
}

/* Empties the gaps between the long snapshots' parts. */
static int sweep_graveyard(struct turn *turn)
{
    struct bulk *bulk = turn->bulk;
    struct slice none = {0};
    int error = 0;
    for (size_t i = 0; !error && turn->left && i <= bulk->long_count; i++) {
        struct dated_key low, high;
        struct range gap = {i > 0 ? dated_key(&low, bulk->long_times[i - 1] + 1, none) : none,
                            i < bulk->long_count ? dated_key(&high, bulk->long_times[i], none)
                                                 : none};
        error = btree_scan(&bulk->trees[TREE_GRAVEYARD], gap, FORWARD, sweep_grave, turn);
    }
    bulk->graveyard_stale = error || !turn->left;
    return error;
}

/* A tuple loses its link to the deltas only once those are buried, so they come first. */
static int take_turn(struct turn *turn)
{
    struct bulk *bulk = turn->bulk;
    struct dated_key start = bulk->swept, end;
    struct range due = {slice_of(start.data, start.size),
                        dated_key(&end, bulk->watermark + 1, slice_of(NULL, 0))};
    int error = btree_scan(&bulk->trees[TREE_DELTAS], due, FORWARD, sweep_delta, turn);
    due.low.size = 0;
    if (!error && turn->left)
        error = btree_scan(&bulk->trees[TREE_TOMBSTONES], due, FORWARD, sweep_tombstone, turn);
    return !error && turn->left && bulk->graveyard_stale ? sweep_graveyard(turn) : error;
}

struct erasure {
    struct bulk *bulk;
    const struct doom *doom;
};

/* A commit after the doom may have written the key again. */
static int erase_doomed(void *context, struct slice key, struct slice bytes)
{
    struct erasure *erasure = context;
    struct tuple tuple;
    if (slice_compare(key, erasure->doom->last) > 0)
        return VISIT_STOP;
    if (!tuple_decode(bytes, &tuple))
        return bulk_reject(erasure->bulk, "tuple");
    return tuple.time < erasure->doom->time ? bulk_erase(erasure->bulk, TREE_MAIN, key) : 0;
}

/* A reader may hold a copy of an erased tuple, so the list stays whole until all of it can go. */
static int collect_dooms(struct bulk *bulk)
{
    int error = 0;
    bulk_lock(bulk);
    struct doom *dooms = bulk->dooms;
    for (struct doom *doom = dooms; !error && doom; doom = doom->next) {
        if (doom->erased || doom->time > bulk->oldest)
            continue;
        error = btree_scan(&bulk->trees[TREE_MAIN], (struct range){.low = doom->first}, FORWARD,
                           erase_doomed, &(struct erasure){bulk, doom});
        doom->erased = !error;
    }
    bool finished = dooms && doom_count(dooms) == 0;
    if (finished)
        bulk->dooms = NULL;
    bulk_unlock(bulk);
    if (finished) {
        epoch_wait();
        doom_free_all(dooms);
    }
    return error;
}

int bulk_collect(struct engine *engine, const struct horizon *horizon)
{
    struct turn turn = {bulk_of(engine), 0};
    bulk_lock(turn.bulk);
    adopt_horizon(turn.bulk, horizon);
    layer_collect(turn.bulk);
    bulk_unlock(turn.bulk);
    int error = collect_dooms(turn.bulk);
    for (int turns = 0; !error && turn.left == 0 && turns < TURNS_MAX; turns++) {
        turn.left = ITEMS_PER_TURN;
        bulk_lock(turn.bulk);
        error = take_turn(&turn);
        bulk_unlock(turn.bulk);
    }
    return error;
}
