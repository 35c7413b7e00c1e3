/* Finds disk space for a commit before it changes anything: running out halfway would end all
 * writes. */
#include "engines/bulk/bulk_state.h"

enum {
    /* Free places that only a commit that makes room may use. */
    RESERVED_PAGES = 128,
    /* For the edges of the other trees, and for new roots. */
    MARGIN_PAGES = 2 * BTREE_DEPTH_MAX,
    /* Up to here a rough demand is met as it is, which saves looking at the tree. */
    ROUGH_PAGES_MAX = 512,
    /* So that a small deletion is room for a small write, whatever else wants the disk. */
    UNTRIMMED_PAGES = 128,
    PLENTY_PAGES = 32768,
    DOOMED_BYTES_MIN = 4 * PAGE_BYTES,
    CELL_OVERHEAD = PAGE_CELL_OVERHEAD + TUPLE_HEADER_MAX,
    DELTA_OVERHEAD = CELL_OVERHEAD + DATE_SIZE,
};

/* What a commit will do to the trees. */
struct demand {
    uint64_t leaves;    /* that change */
    uint64_t splitting; /* those of them that overflow */
    uint64_t inner;     /* the pages above them */
    uint64_t bytes;     /* added to any tree */
};

/* A page that changes needs a new place. One that overflows may split twice and add as many keys to
 * its parent, and the pages for the new bytes may be left half full. */
static uint64_t places_for(const struct demand *demand)
{
    return demand->leaves + 3 * demand->splitting + 2 * demand->inner +
           divide_up(2 * demand->bytes, PAGE_BYTES) + MARGIN_PAGES;
}

/* The key may become a separator too. */
static uint64_t tuple_bytes(const struct change *change)
{
    return CELL_OVERHEAD + 2 * change->key.size + change->value.size;
}

/* Besides the replaced tuple: a doomed one leaves two deltas, and a tombstone has its own entry. */
static uint64_t dated_bytes(const struct change *change)
{
    return 3 * (DELTA_OVERHEAD + change->key.size);
}

static uint64_t rough_places(struct slice changes, int depth)
{
    struct demand demand = {0};
    for (struct change change; changes_next(&changes, &change);) {
        demand.leaves++;
        demand.bytes += tuple_bytes(&change) + dated_bytes(&change) + ENGINE_ITEM_MAX;
    }
    demand.splitting = demand.leaves;
    demand.inner = demand.leaves * (depth - 1);
    return places_for(&demand);
}

struct survey {
    struct bulk *bulk;
    struct demand demand;
    page_id pages[BTREE_DEPTH_MAX]; /* the path of the key before */
    int64_t leaf_room;              /* negative once that leaf overflows */
};

static void survey_path(struct survey *survey, const struct btree_path *path,
                        const struct change *change)
{
    struct demand *demand = &survey->demand;
    for (int step = 0; step < path->depth; step++) {
        page_id id = pool_page_id(path->tree->pool, path->pages[step]);
        bool is_leaf = step == path->depth - 1;
        if (id != survey->pages[step] && is_leaf)
            survey->leaf_room = (int64_t)page_room(path->pages[step]);
        *(is_leaf ? &demand->leaves : &demand->inner) += id != survey->pages[step];
        survey->pages[step] = id;
    }
    uint64_t replaced = path->found ? change->key.size + btree_path_value(path).size : 0;
    uint64_t growth = tuple_bytes(change) - min_u64(replaced, tuple_bytes(change));
    demand->splitting += survey->leaf_room >= 0 && survey->leaf_room < (int64_t)growth;
    survey->leaf_room -= (int64_t)growth;
    demand->bytes += growth + (path->found ? replaced + dated_bytes(change) : 0);
}

static int survey_change(void *context, const struct change *change)
{
    struct survey *survey = context;
    if (doom_time(survey->bulk->staged_dooms, change->key, 0))
        return 0;
    struct btree_path path;
    int error = btree_locate(&survey->bulk->trees[TREE_MAIN], change->key, &path);
    if (!error && (path.found || !change->deleted))
        survey_path(survey, &path, change);
    btree_release(&path);
    return error;
}

static int survey_places(struct bulk *bulk, struct slice changes, uint64_t *places)
{
    struct survey survey = {.bulk = bulk};
    int error = 0;
    for (struct change change; !error && changes_next(&changes, &change);)
        error = survey_change(&survey, &change);
    *places = places_for(&survey.demand);
    return error;
}

/* Deletions of keys that follow each other in the tree. */
struct stretch {
    struct slice rest; /* the changes after it */
    struct slice last;
    uint64_t bytes;
};

static int extend_stretch(void *context, struct slice key, struct slice tuple)
{
    struct stretch *stretch = context;
    struct slice rest = stretch->rest;
    struct change change;
    if (!changes_next(&rest, &change) || !change.deleted || !slice_equal(change.key, key))
        return VISIT_STOP;
    *stretch = (struct stretch){rest, change.key,
                                stretch->bytes + PAGE_CELL_OVERHEAD + key.size + tuple.size};
    return 0;
}

static int doom_long_stretches(struct bulk *bulk, struct slice changes)
{
    int error = 0;
    struct stretch stretch = {.rest = changes};
    for (struct change change; !error && changes_next(&changes, &change); stretch.bytes = 0) {
        if (change.deleted)
            error = btree_scan(&bulk->trees[TREE_MAIN], (struct range){.low = change.key}, FORWARD,
                               extend_stretch, &stretch);
        if (!error && stretch.bytes >= DOOMED_BYTES_MIN)
            error = doom_add(&bulk->staged_dooms, bulk->now + 1, change.key, stretch.last);
        if (stretch.bytes)
            changes = stretch.rest;
        stretch.rest = changes;
    }
    return error;
}

/* Erasing a doom changes the paths to both of its ends for good, and one more for a while. */
static uint64_t places_for_dooms(const struct bulk *bulk, int depth)
{
    size_t count = doom_count(bulk->dooms) + doom_count(bulk->staged_dooms);
    return count ? (2 * count + 1) * depth : 0;
}

int bulk_reserve_for_collecting(struct bulk *bulk, bool grows)
{
    int depth = 0;
    int error = bulk->dooms ? btree_depth(&bulk->trees[TREE_MAIN], &depth) : 0;
    if (error || (!bulk->dooms && !grows))
        return error;
    return pool_reserve(bulk->pool,
                        places_for_dooms(bulk, depth) + MARGIN_PAGES +
                            (grows ? RESERVED_PAGES + bulk->owed_bytes / PAGE_BYTES : 0));
}

static int reserve_surveyed(struct bulk *bulk, struct slice changes, int depth, uint64_t kept)
{
    uint64_t places;
    int error = survey_places(bulk, changes, &places);
    return error ? error : pool_reserve(bulk->pool, places + places_for_dooms(bulk, depth) + kept);
}

int bulk_reserve(struct bulk *bulk, struct slice changes, bool frees)
{
    int depth;
    int error = btree_depth(&bulk->trees[TREE_MAIN], &depth);
    if (error)
        return error;
    uint64_t kept = (frees ? 0 : RESERVED_PAGES) + bulk->owed_bytes / PAGE_BYTES;
    uint64_t rough = rough_places(changes, depth) + places_for_dooms(bulk, depth);
    bool worth_trying = rough <= ROUGH_PAGES_MAX || rough + kept <= pool_free_places(bulk->pool);
    error = worth_trying ? pool_reserve(bulk->pool, rough + kept) : -ENOSPC;
    if (error == -ENOSPC)
        error = reserve_surveyed(bulk, changes, depth, kept);
    /* A doom would take the layer's keys in its range along. */
    if (error != -ENOSPC || bulk->layer)
        return error;
    error = doom_long_stretches(bulk, changes);
    if (error || !bulk->staged_dooms)
        return error ? error : -ENOSPC;
    return reserve_surveyed(bulk, changes, depth, kept);
}

/* Every key may change a leaf, and leave a delta of the largest size; but not more than there are.
 */
static uint64_t most_places_for(struct bulk *bulk, const struct spill *spill)
{
    uint64_t keys = spill_key_count(spill), pages = pool_size(bulk->pool) / PAGE_BYTES;
    struct demand demand = {
        .leaves = min_u64(keys, pages),
        .splitting = min_u64(keys, pages),
        .inner = min_u64(keys, pages),
        .bytes = 2 * spill_bytes(spill) + 4 * DELTA_OVERHEAD * keys +
                 min_u64(keys, 2 * pages) * ENGINE_ITEM_MAX,
    };
    return places_for(&demand);
}

/* No checkpoint can free any room until the layer is absorbed, so that must not run out. Where the
 * disk has plenty, the file grows only by what the layer is likely to take. */
int bulk_reserve_for_layer(struct bulk *bulk, const struct spill *spill)
{
    uint64_t available = 0, places = spill_bytes(spill) / PAGE_BYTES;
    int error = io_available(bulk->home.io, &available);
    if (!error && available / PAGE_BYTES < most_places_for(bulk, spill) + PLENTY_PAGES) {
        struct survey survey = {.bulk = bulk};
        struct source source = spill_source(spill);
        error = source.scan(source.self, (struct range){0}, FORWARD, survey_change, &survey);
        places = places_for(&survey.demand);
    }
    bulk->owed_bytes = places * PAGE_BYTES;
    return error ? error : pool_reserve(bulk->pool, places + RESERVED_PAGES);
}

/* Enough for one small commit that does not make room. */
static uint64_t kept_places(void)
{
    return RESERVED_PAGES + 2 * MARGIN_PAGES;
}

/* An overwrite takes a new leaf, and a delta in pages that may be half full. */
uint64_t bulk_room(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    uint64_t places = pool_free_places(bulk->pool);
    uint64_t kept = kept_places() + bulk->owed_bytes / PAGE_BYTES;
    return (places - min_u64(places, kept)) * PAGE_BYTES / 3;
}

int bulk_trim(struct engine *engine)
{
    struct bulk *bulk = bulk_of(engine);
    bulk_lock(bulk);
    int status =
        bulk->dooms || bulk->layer ? 0 : pool_trim(bulk->pool, kept_places() + UNTRIMMED_PAGES);
    bool has_runs = bulk->kept.count > 0;
    bulk_unlock(bulk);
    return status ? status : has_runs;
}
