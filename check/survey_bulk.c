/* The pages of the bulk checkpoint: the trees from their roots, and then whatever else the page
 * map holds.
 *
 * A bad leaf is a gap between the keys that its parent gives it. A bad inner page loses nothing by
 * itself: the map still lists its leaves, which then turn up among the pages that no tree reaches.
 */
#include <stdlib.h>

#include "check/survey.h"
#include "engines/bulk/btree.h"
#include "engines/bulk/pool_state.h"
#include "engines/bulk/tuple.h"

enum {
    ANY_LEVEL = -1,
    MAP_ENTRY_BYTES = 8,
    /* A page takes the lowest free place, and holds at most three: live, durable and pending. */
    PLACES_PER_ID_MAX = 3,
};

struct pages {
    struct survey *survey;
    struct surveyed_engine *engine;
    struct pool *pool;
    bool *reached; /* by page id */
    uint64_t reached_count;
    enum bulk_tree tree;

    bool lost_a_parent;     /* in any tree */
    struct gaps parentless; /* the ranges of the main tree below such a page */
    bool adopted;
    bool stray_unreadable;
};

static bool tuple_is_sound(struct slice bytes, engine_time newest, struct tuple *tuple)
{
    if (!tuple_decode(bytes, tuple))
        return false;
    struct tuple last = *tuple;
    return !(tuple->flags & ~(TUPLE_DELETED | TUPLE_HAS_DELTA | TUPLE_HAS_INLINE)) &&
           tuple->time <= newest && tuple_rewind(&last, 0);
}

static bool cell_is_sound(const struct pages *pages, struct slice key, struct slice value)
{
    engine_time newest = pages->engine->mark.time, time;
    struct tuple tuple;
    if (pages->tree == TREE_MAIN)
        return key.size <= ENGINE_KEY_MAX && tuple_is_sound(value, newest, &tuple) &&
               key.size + tuple.value.size <= ENGINE_ITEM_MAX;
    if (!dated_key_decode(key, &time, &key))
        return false;
    if (pages->tree == TREE_DELTAS)
        return time <= newest && tuple_is_sound(value, newest, &tuple) && tuple.time < time;
    /* The collector puts a tombstone off by listing it under the next commit. */
    if (pages->tree == TREE_TOMBSTONES)
        return time <= newest + 1 && value.size == 0;
    struct decoder grave = {.rest = value};
    return time <= newest && take_varint(&grave) <= newest && !grave.failed && !grave.rest.size;
}

/* Returns what is wrong with a page that should lie at that level and hold that range, or NULL. */
static const char *page_fault(const struct pages *pages, const uint8_t *page, int level,
                              struct range range)
{
    if (level == ANY_LEVEL ? page_level(page) >= BTREE_DEPTH_MAX : page_level(page) != level)
        return "is on the wrong level";
    for (int cell = page_level(page) > 0; cell < page_count(page); cell++) {
        uint8_t bytes[PAGE_KEY_MAX];
        struct slice key = page_key(page, cell, bytes);
        if (!range_holds(range, key) || key.size == 0)
            return "has a key outside the range that its parent gives it";
        if (page_level(page) == 0 && !cell_is_sound(pages, key, page_value(page, cell)))
            return pages->tree == TREE_MAIN ? "has a tuple that makes no sense"
                                            : "has an old version that makes no sense";
    }
    return NULL;
}

static int copy_leaf(struct pages *pages, const uint8_t *leaf)
{
    struct scratch *copies = pages->survey->copies;
    int error = 0;
    for (int cell = 0; copies && pages->tree == TREE_MAIN && !error && cell < page_count(leaf);
         cell++) {
        struct tuple tuple;
        uint8_t key[PAGE_KEY_MAX];
        if (tuple_decode(page_value(leaf, cell), &tuple) && !(tuple.flags & TUPLE_DELETED))
            error = scratch_put(&copies[ENGINE_BULK], page_key(leaf, cell, key), tuple.value);
    }
    return error;
}

static int pin_once(struct pages *pages, page_id id, uint8_t **page)
{
    if (!page_map_has(&pages->pool->map, id))
        return pool_reject(pages->pool, id, "is in the tree but not the map");
    if (pages->reached[id])
        return pool_reject(pages->pool, id, "is in the tree twice");
    pages->reached[id] = true;
    int error = check_progress(pages->survey->options, "reading pages", ++pages->reached_count,
                               pages->pool->map.live_pages);
    return error ? error : pool_pin(pages->pool, id, page);
}

static int lose(struct pages *pages, struct range range, bool may_have_children)
{
    pages->lost_a_parent |= may_have_children;
    if (pages->tree != TREE_MAIN)
        return 0;
    return gaps_add(may_have_children ? &pages->parentless : &pages->engine->gaps, range);
}

static int walk(struct pages *pages, page_id id, int level, struct range range);

static int walk_children(struct pages *pages, const uint8_t *page, struct range range)
{
    int error = 0;
    for (int cell = 0; !error && cell < page_count(page); cell++) {
        struct range part = {cell > 0 ? page_suffix(page, cell) : range.low,
                             cell + 1 < page_count(page) ? page_suffix(page, cell + 1)
                                                         : range.high};
        error = walk(pages, page_child(page, cell), page_level(page) - 1, part);
    }
    return error;
}

static int walk(struct pages *pages, page_id id, int level, struct range range)
{
    uint8_t *page = NULL;
    int error = pin_once(pages, id, &page);
    if (error || !page)
        return survey_tolerate(error) ? error : lose(pages, range, level != 0);
    const char *fault = page_fault(pages, page, level, range);
    if (fault) {
        pool_reject(pages->pool, id, fault);
        error = lose(pages, range, level != 0 && page_level(page) > 0);
    } else {
        error = page_level(page) > 0 ? walk_children(pages, page, range) : copy_leaf(pages, page);
    }
    pool_unpin(pages->pool, page);
    return error;
}

/* A dated key starts with a zero, the top byte of its time; a tuple's never does, as that would
 * be the catalog's table. */
static int adopt(struct pages *pages, page_id id, const uint8_t *leaf)
{
    uint8_t bytes[PAGE_KEY_MAX];
    struct slice first = page_key(leaf, 0, bytes);
    if (first.size == 0 || first.data[0] == 0)
        return 0;
    for (size_t i = 0; i < pages->parentless.count; i++) {
        struct range range = pages->parentless.ranges[i];
        if (!range_holds(range, first))
            continue;
        const char *fault = page_fault(pages, leaf, 0, range);
        if (fault)
            pool_reject(pages->pool, id, fault);
        pages->stray_unreadable |= fault != NULL;
        pages->adopted |= !fault;
        return fault ? 0 : copy_leaf(pages, leaf);
    }
    return 0;
}

static int visit_stray(struct pages *pages, page_id id)
{
    uint8_t *page = NULL;
    int error = pin_once(pages, id, &page);
    if (error || !page) {
        pages->stray_unreadable = true;
        return survey_tolerate(error);
    }
    if (!pages->lost_a_parent)
        pool_reject(pages->pool, id, "is in the map but not in a tree");
    else if (page_level(page) == 0 && page_count(page) > 0)
        error = adopt(pages, id, page);
    pool_unpin(pages->pool, page);
    return error;
}

static int walk_all(struct pages *pages, const page_id *roots)
{
    const struct page_map *map = &pages->pool->map;
    pages->reached = calloc(map->entry_count, sizeof *pages->reached);
    if (!pages->reached)
        return -ENOMEM;
    int error = 0;
    for (int tree = TREE_COUNT - 1; !error && tree >= TREE_MAIN; tree--) {
        pages->tree = tree;
        error = walk(pages, roots[tree], ANY_LEVEL, (struct range){0});
    }
    for (page_id id = 1; !error && id < map->entry_count; id++) {
        if (page_map_has(map, id) && !pages->reached[id])
            error = visit_stray(pages, id);
    }
    /* An unreadable stray may be any of those leaves, and a root without strays was one itself. */
    bool complete = pages->adopted && !pages->stray_unreadable;
    for (size_t i = 0; !error && !complete && i < pages->parentless.count; i++)
        error = gaps_add(&pages->engine->gaps, pages->parentless.ranges[i]);
    return error;
}

/* Reads through the page map, and then goes back to its start. */
static int find_last_place(struct checkpoint_reader *reader, uint64_t *last)
{
    uint64_t start = reader->offset, ids = 0;
    struct slice frame;
    int error = checkpoint_reader_next(reader, &frame);
    while (!error && frame.size) {
        error = checkpoint_reader_next(reader, &frame);
        for (size_t at = 0; !error && at + MAP_ENTRY_BYTES <= frame.size; at += MAP_ENTRY_BYTES)
            *last = max_u64(*last, get_u32(frame.data + at));
        ids += error ? 0 : frame.size / MAP_ENTRY_BYTES;
    }
    if (!error && *last > PLACES_PER_ID_MAX * ids)
        error = checkpoint_reader_reject(reader);
    reader->offset = start;
    return error;
}

/* The pool refuses a short file whole. With zeroes in the overlay, it refuses only those pages. */
static int restore_length(struct survey *survey, struct checkpoint_reader *reader)
{
    uint64_t places = 0, size = 0;
    struct io_file *file = NULL;
    int error = find_last_place(reader, &places);
    if (!error)
        error = io_open(survey->io, "bulk/pages", IO_CREATE, &file);
    if (!error)
        error = io_size(file, &size);
    if (!error && size < places * PAGE_BYTES) {
        io_damaged(survey->io, file->path, size, "the file is missing or too short");
        error = io_resize(file, places * PAGE_BYTES);
    }
    io_close(file);
    return error;
}

static int open_pool(struct pages *pages, struct checkpoint_reader *reader, page_id *roots)
{
    struct slice frame;
    int error = checkpoint_reader_next(reader, &frame);
    if (error)
        return error;
    if (frame.size != TREE_COUNT * sizeof(page_id))
        return checkpoint_reader_reject(reader);
    for (int tree = 0; tree < TREE_COUNT; tree++)
        roots[tree] = get_u32(frame.data + tree * sizeof(page_id));
    error = pages->survey->copies ? restore_length(pages->survey, reader) : 0;
    return error ? error
                 : pool_open(survey_home(pages->survey, ENGINE_BULK), 0, reader, &pages->pool);
}

int survey_bulk(struct survey *survey, struct checkpoint_reader *reader)
{
    struct pages pages = {.survey = survey, .engine = &survey->engines[ENGINE_BULK]};
    page_id roots[TREE_COUNT] = {0};
    int error = open_pool(&pages, reader, roots);
    if (error || !pages.pool)
        return survey_tolerate(error);
    pages.engine->has_checkpoint = true;
    error = walk_all(&pages, roots);
    free(pages.reached);
    gaps_free(&pages.parentless);
    pool_close(pages.pool);
    return error;
}
