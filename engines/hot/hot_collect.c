/* Unlinks the versions that no snapshot sees, also from the middle of a chain, and frees them an
 * epoch later. The work follows what was written, never the size of the data. */
#include <stdlib.h>

#include "base/checksum.h"
#include "base/epoch.h"
#include "engines/hot/hot_state.h"

enum {
    NODES_PER_TURN = 128,       /* before commits get the writer's lock again */
    HELD_NODES_PER_CALL = 1024, /* on average, for the sake of young pins */
};

/* An unlinked version keeps its own link, so a reader that stands on it still finds its way. */
static int prune_chain(struct hot *hot, struct hot_version *kept, const struct horizon *horizon)
{
    engine_time replaced_at = kept->time;
    for (struct hot_version *version = kept->older; version; version = version->older) {
        if (horizon_sees(horizon, version->time, replaced_at)) {
            kept = version;
        } else {
            if (pointers_reserve(&hot->retired, 1))
                return -ENOMEM;
            atomic_store_explicit(&kept->older, version->older, memory_order_release);
            hot->retired.items[hot->retired.count++] = version;
            hot->memory -= hot_version_cost(version);
        }
        replaced_at = version->time;
    }
    return 0;
}

static void retire_node(struct hot *hot, struct skipnode *node)
{
    struct hot_version *tombstone = hot_slot(node)->newest;
    hot_index_unlink(&hot->index, node);
    hot->memory -= hot_version_cost(tombstone) + hot_node_cost(hot, node);
    hot->retired.items[hot->retired.count++] = tombstone;
    hot->retired.items[hot->retired.count++] = hot_slot(node);
}

static void enlist(struct pointers *list, uint8_t flag, struct skipnode *node)
{
    if (!(node->user_flags & flag))
        list->items[list->count++] = node;
    node->user_flags |= flag;
}

/* Prunes a node that was just taken off the list `flag`, and lists it again if garbage remains. */
static int visit_node(struct hot *hot, struct skipnode *node, uint8_t flag,
                      const struct horizon *horizon)
{
    struct hot_version *newest = hot_slot(node)->newest;
    if (prune_chain(hot, newest, horizon) || pointers_reserve(&hot->retired, 2) ||
        pointers_reserve(&hot->fresh, 1) || pointers_reserve(&hot->held, 1))
        return -ENOMEM;
    node->user_flags &= ~flag;
    if (!newest->older && !newest->deleted)
        return 0;
    if (newest->time > horizon->floor)
        enlist(&hot->fresh, ON_FRESH, node);
    /* An older snapshot needs the tombstone to learn that the key has changed. */
    else if (newest->older || newest->time > horizon_oldest(horizon))
        enlist(&hot->held, ON_HELD, node);
    else if (!node->user_flags)
        retire_node(hot, node);
    else /* the other list still names it, and has to let go first */
        hot->held_digest = 0;
    return 0;
}

/* Visits the nodes that are on the list now. Those listed meanwhile wait for the next call. */
static int visit_list(struct hot *hot, struct pointers *list, uint8_t flag,
                      const struct horizon *horizon)
{
    size_t count = list->count, done = 0;
    int error = 0;
    while (!error && done < count) {
        error = visit_node(hot, list->items[done], flag, horizon);
        done += !error;
        if (done % NODES_PER_TURN == 0) {
            pthread_mutex_unlock(&hot->writer);
            pthread_mutex_lock(&hot->writer);
        }
    }
    list->count -= done;
    if (done)
        memmove(list->items, list->items + done, list->count * sizeof(void *));
    return error;
}

static uint64_t digest_of(const struct horizon *horizon, size_t count)
{
    return checksum(slice_of(horizon->pinned, count * sizeof(engine_time)), 0) | 1;
}

/* Whether a held version may have lost its last snapshot. Short transactions come and go at the
 * young end all the time, so a change there counts only as often as the list's length allows. */
static bool held_are_due(struct hot *hot, const struct horizon *horizon)
{
    uint64_t older = digest_of(horizon, divide_up(horizon->pinned_count, 2));
    uint64_t all = digest_of(horizon, horizon->pinned_count);
    hot->held_stale |= all != hot->pins_digest;
    hot->pins_digest = all;
    hot->held_credit += HELD_NODES_PER_CALL;
    if (older == hot->held_digest && !(hot->held_stale && hot->held_credit >= hot->held.count))
        return false;
    hot->held_digest = older;
    hot->held_stale = false;
    hot->held_credit = 0;
    return true;
}

int hot_collect(struct engine *engine, const struct horizon *horizon)
{
    struct hot *hot = hot_of(engine);
    pthread_mutex_lock(&hot->writer);
    int error = visit_list(hot, &hot->fresh, ON_FRESH, horizon);
    if (!error && held_are_due(hot, horizon))
        error = visit_list(hot, &hot->held, ON_HELD, horizon);
    if (error)
        hot->held_digest = 0;
    struct pointers retired = hot->retired;
    hot->retired = (struct pointers){0};
    pthread_mutex_unlock(&hot->writer);

    if (retired.count)
        epoch_wait();
    for (size_t i = 0; i < retired.count; i++)
        free(retired.items[i]);
    free(retired.items);
    return error;
}
