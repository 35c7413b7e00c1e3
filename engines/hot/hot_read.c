/* The hot engine's reads. They take no lock; hot_state.h says how they meet a burial. */
#include "base/epoch.h"
#include "engines/hot/hot_state.h"

enum {
    KEYS_PER_EPOCH = 1024, /* a longer stay would hold up the collector */
};

static struct hot_version *newest_version(struct skipnode *node)
{
    return node ? atomic_load_explicit(&hot_slot(node)->newest, memory_order_acquire) : NULL;
}

/* May be a tombstone. Returns NULL without a node, or if all of its chain is later. */
static struct hot_version *version_at(struct skipnode *node, engine_time time)
{
    struct hot_version *version = newest_version(node);
    while (version && version->time > time)
        version = atomic_load_explicit(&version->older, memory_order_acquire);
    return version;
}

static struct skipnode *find_node(struct hot *hot, struct slice key)
{
    return hot_index_find(&hot->index, key, hot_index_hash(&hot->index, key));
}

static struct skipnode *find_grave(struct hot *hot, engine_time time, struct slice key)
{
    return time < hot->buried_until ? skiplist_find(&hot->graveyard, key) : NULL;
}

int hot_get(struct engine *engine, engine_time time, struct slice key, struct engine_value *value)
{
    struct hot *hot = hot_of(engine);
    epoch_enter();
    struct hot_version *version = version_at(find_node(hot, key), time);
    if (!version)
        version = version_at(find_grave(hot, time, key), time);
    bool found = version && !version->deleted;
    if (found) {
        value->size = version->size;
        memcpy(value->data, version->data, version->size);
    }
    epoch_leave();
    return found ? 0 : -ENOENT;
}

/* Merges the index and the graveyard, within one epoch. */
struct cursor {
    struct hot *hot;
    engine_time time;
    struct range range;
    enum direction direction;
    struct skipnode *passed; /* has the last key that was dealt with; NULL at the start */
    struct skipnode *node;   /* the next one after that in the index */
    struct skipnode *grave;  /* and in the graveyard, as of `burials` */
    uint64_t burials;
};

/* Any key that the step to `node` has missed was buried before that step. */
static void refresh_grave(struct cursor *cursor)
{
    struct hot *hot = cursor->hot;
    if (cursor->time >= hot->buried_until)
        return;
    uint64_t burials = hot->burials;
    if (burials == cursor->burials)
        return;
    cursor->burials = burials;
    struct range rest = cursor->range;
    if (cursor->passed)
        *(cursor->direction == FORWARD ? &rest.low : &rest.high) = skipnode_key(cursor->passed);
    struct skipnode *grave = skiplist_first(&hot->graveyard, rest, cursor->direction);
    if (grave && cursor->passed && slice_equal(skipnode_key(grave), skipnode_key(cursor->passed)))
        grave = skiplist_step(&hot->graveyard, grave, rest, cursor->direction);
    cursor->grave = grave;
}

/* Passes one key and gives what version_at() does for it. Returns false at the end. */
static bool advance(struct cursor *cursor, struct hot_version **version)
{
    refresh_grave(cursor);
    struct skipnode *node = cursor->node, *grave = cursor->grave;
    if (node && grave) {
        int order = slice_compare(skipnode_key(node), skipnode_key(grave));
        if (order && (order < 0) == (cursor->direction == FORWARD))
            grave = NULL;
        else if (order)
            node = NULL;
    }
    if (!node && !grave)
        return false;
    struct hot *hot = cursor->hot;
    cursor->passed = node ? node : grave;
    if (node)
        cursor->node = skiplist_step(&hot->index.order, node, cursor->range, cursor->direction);
    if (grave)
        cursor->grave = skiplist_step(&hot->graveyard, grave, cursor->range, cursor->direction);
    *version = version_at(node, cursor->time);
    if (!*version)
        *version = version_at(grave, cursor->time);
    return true;
}

/* Narrows the range to what lies beyond `key`. Its new end is kept in `bytes`. */
static void pass_key(struct range *range, enum direction direction, struct slice key,
                     uint8_t *bytes)
{
    *slice_copy(bytes, key) = 0;
    if (direction == FORWARD)
        range->low = slice_of(bytes, key.size + 1);
    else
        range->high = slice_of(bytes, key.size);
}

int hot_scan(struct engine *engine, engine_time time, struct range range, enum direction direction,
             item_visitor *visit, void *context)
{
    struct hot *hot = hot_of(engine);
    uint8_t bound[ENGINE_KEY_MAX + 1];
    int status = 0;
    for (bool more = true; more;) {
        epoch_enter();
        struct cursor cursor = {.hot = hot, .time = time, .range = range, .direction = direction};
        cursor.node = skiplist_first(&hot->index.order, range, direction);
        size_t left = KEYS_PER_EPOCH;
        for (struct hot_version *version; !status && left && advance(&cursor, &version); left--) {
            if (version && !version->deleted)
                status = visit(context, skipnode_key(cursor.passed),
                               slice_of(version->data, version->size));
        }
        more = !status && !left;
        if (more)
            pass_key(&range, direction, skipnode_key(cursor.passed), bound);
        epoch_leave();
    }
    return visit_result(status);
}

int hot_changed(struct engine *engine, engine_time since, struct slice key)
{
    struct hot *hot = hot_of(engine);
    epoch_enter();
    struct skipnode *node = find_node(hot, key);
    struct hot_version *newest = newest_version(node ? node : find_grave(hot, since, key));
    bool newer = newest && newest->time > since;
    epoch_leave();
    return newer;
}

static int visit_changed(struct skiplist *list, engine_time since, struct range range,
                         item_visitor *visit, void *context)
{
    int status = 0;
    for (struct skipnode *node = skiplist_first(list, range, FORWARD); node && !status;
         node = skiplist_step(list, node, range, FORWARD)) {
        if (newest_version(node)->time > since)
            status = visit(context, skipnode_key(node), slice_of(NULL, 0));
    }
    return status;
}

int hot_scan_changed(struct engine *engine, engine_time since, struct range range,
                     item_visitor *visit, void *context)
{
    struct hot *hot = hot_of(engine);
    epoch_enter();
    int status = visit_changed(&hot->index.order, since, range, visit, context);
    if (!status && since < hot->buried_until)
        status = visit_changed(&hot->graveyard, since, range, visit, context);
    epoch_leave();
    return visit_result(status);
}
