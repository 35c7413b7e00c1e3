/* Unlinks the versions that no snapshot sees, also from the middle of a chain, buries deleted keys,
 * and frees an epoch later.
 *
 * A node is visited only for a reason: it was written (`fresh`), a snapshot that saw one of its
 * versions has ended (`released`), or the writers that predate its deletion have (`witnesses`). So
 * the work follows what was written, never the size of the data or the age of a snapshot.
 *
 * A visit may fail at any allocation. Its entry then stays, and the visit is repeated. */
#include <sched.h>

#include "base/array.h"
#include "base/epoch.h"
#include "engines/hot/hot_state.h"

enum {
    STEPS_PER_TURN = 32, /* before a waiting commit gets the writer's lock */
};

/* The mutex is not fair: unlocking and locking at once would leave the commit waiting. */
static void give_way(struct hot *hot, size_t steps)
{
    if (steps % STEPS_PER_TURN || !hot->commit_waits)
        return;
    pthread_mutex_unlock(&hot->writer);
    while (hot->commit_waits)
        sched_yield();
    pthread_mutex_lock(&hot->writer);
}

/* Entries that may last count as memory. */
static size_t entry_cost(const struct hot *hot, const struct hot_queue *queue)
{
    return queue == &hot->fresh ? 0 : sizeof(struct hot_entry);
}

/* Does nothing if the node has `flag` already. */
static int enlist(struct hot *hot, struct hot_queue *queue, uint8_t flag, struct skipnode *node,
                  engine_time time)
{
    if (node->user_flags & flag)
        return 0;
    if (hot_queue_push(queue, &hot->heap, (struct hot_entry){node, time}))
        return -ENOMEM;
    node->user_flags |= flag;
    node->user_word++;
    hot->memory += entry_cost(hot, queue);
    return 0;
}

int hot_list_fresh(struct hot *hot, struct skipnode *node)
{
    return enlist(hot, &hot->fresh, ON_FRESH, node, 0);
}

/* The caller unlinks the object before it lets the lock go. */
static int retire(struct hot *hot, void *object, size_t cost)
{
    if (hot_queue_push(&hot->retired, &hot->heap, (struct hot_entry){object, cost}))
        return -ENOMEM;
    hot->memory -= cost;
    return 0;
}

/* An unlinked version keeps its own link, so a reader that stands on it still finds its way. */
static int prune_chain(struct hot *hot, struct hot_version *kept, const struct horizon *horizon)
{
    engine_time replaced_at = kept->time;
    for (struct hot_version *version = kept->older; version; version = version->older) {
        bool hides_nothing = version->deleted && !version->older;
        if (version->claimed ||
            (!hides_nothing && horizon_sees(horizon, version->time, replaced_at))) {
            kept = version;
        } else {
            if (retire(hot, version, hot_version_cost(version)))
                return -ENOMEM;
            atomic_store_explicit(&kept->older, version->older, memory_order_release);
        }
        replaced_at = version->time;
    }
    return 0;
}

/* There must be one. */
static engine_time last_pin_before(const struct horizon *horizon, engine_time time)
{
    size_t low = 0, high = horizon->pinned_count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (horizon->pinned[middle] < time)
            low = middle;
        else
            high = middle;
    }
    INVARIANT(low < horizon->pinned_count && horizon->pinned[low] < time);
    return horizon->pinned[low];
}

/* Adds the keeper if it is missing. Returns NULL without memory. */
static struct hot_keeper *keeper_at(struct hot *hot, engine_time time)
{
    size_t low = 0, high = hot->keeper_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (hot->keepers[middle].time < time)
            low = middle + 1;
        else
            high = middle;
    }
    if (low < hot->keeper_count && hot->keepers[low].time == time)
        return &hot->keepers[low];
    if (ARRAY_RESERVE(hot->keepers, hot->keeper_capacity, hot->keeper_count + 1))
        return NULL;
    struct hot_keeper *keeper = &hot->keepers[low];
    memmove(keeper + 1, keeper, (hot->keeper_count++ - low) * sizeof *keeper);
    *keeper = (struct hot_keeper){.time = time};
    return keeper;
}

/* For a pruned chain that lies at or below the floor. Snapshots tend to end in the order that they
 * began, so of those that see a version the youngest claims it. */
static int claim_versions(struct hot *hot, struct skipnode *node, const struct horizon *horizon)
{
    for (struct hot_version *newer = hot_slot(node)->newest; newer->older; newer = newer->older) {
        struct hot_version *version = newer->older;
        if (version->claimed)
            continue;
        struct hot_keeper *keeper = keeper_at(hot, last_pin_before(horizon, newer->time));
        if (!keeper || enlist(hot, &keeper->claims, 0, node, keeper->time))
            return -ENOMEM;
        version->claimed = true;
    }
    return 0;
}

/* Frees the version that the snapshot at `time` saw of its claim. */
static void drop_claim(struct skipnode *node, engine_time time)
{
    struct hot_version *version = hot_slot(node)->newest;
    while (version && version->time > time)
        version = version->older;
    if (version)
        version->claimed = false;
}

static void release_keepers(struct hot *hot, const struct horizon *horizon)
{
    size_t kept = 0;
    for (size_t i = 0; i < hot->keeper_count; i++) {
        struct hot_keeper *keeper = &hot->keepers[i];
        if (horizon_sees(horizon, keeper->time, keeper->time + 1))
            hot->keepers[kept++] = *keeper;
        else
            hot_queue_move_all(&hot->released, &keeper->claims);
    }
    hot->keeper_count = kept;
}

static void unlink_node(struct hot *hot, struct skipnode *node)
{
    if (node->user_flags & IN_GRAVEYARD) {
        skiplist_unlink_near(&hot->graveyard, &hot->grave_finger, node);
        hot->graves--;
    } else {
        hot_unlink(hot, node);
    }
    node->user_flags |= UNLINKED;
}

/* The key's node in the graveyard, listed as fresh. A new one has no version and is not linked. */
static struct skipnode *prepare_grave(struct hot *hot, struct slice key)
{
    struct skipnode *found = skiplist_find_near(&hot->graveyard, &hot->grave_finger, key);
    struct skipnode *grave = found ? found : hot_new_node(hot, &hot->graveyard, key);
    if (!grave || !hot_list_fresh(hot, grave))
        return grave;
    if (!found)
        hot_heap_free(&hot->heap, hot_slot(grave), hot_node_cost(hot, grave));
    return NULL;
}

/* The chain's claims name the node, and so lapse. The visit to the grave makes new ones. */
static int bury(struct hot *hot, struct skipnode *node)
{
    struct skipnode *grave = prepare_grave(hot, skipnode_key(node));
    if (!grave)
        return -ENOMEM;
    struct hot_version *tombstone = hot_slot(node)->newest, *oldest = tombstone;
    while (oldest->older) {
        oldest = oldest->older;
        oldest->claimed = false;
    }
    atomic_store_explicit(&oldest->older, hot_slot(grave)->newest, memory_order_release);
    atomic_store_explicit(&hot_slot(grave)->newest, tombstone, memory_order_release);
    if (!(grave->user_flags & IN_GRAVEYARD)) {
        grave->user_flags |= IN_GRAVEYARD;
        skiplist_insert_near(&hot->graveyard, &hot->grave_finger, grave);
        hot->memory += hot_node_cost(hot, grave);
        hot->graves++;
    }
    hot->buried_until = max_u64(hot->buried_until, tombstone->time);
    hot->burials++;
    unlink_node(hot, node);
    return 0;
}

/* A writer older than the tombstone needs it to learn that the key has changed. */
static int visit_deleted(struct hot *hot, struct skipnode *node, const struct horizon *horizon)
{
    struct hot_version *tombstone = hot_slot(node)->newest;
    bool is_witness = tombstone->time > horizon->oldest_writer;
    if (!tombstone->older && !is_witness) {
        if (retire(hot, tombstone, hot_version_cost(tombstone)))
            return -ENOMEM;
        unlink_node(hot, node);
        return 0;
    }
    if (!(node->user_flags & IN_GRAVEYARD))
        return tombstone->time > horizon->watermark ? hot_list_fresh(hot, node) : bury(hot, node);
    if (tombstone->older)
        return claim_versions(hot, node, horizon);
    return enlist(hot, &hot->witnesses, ON_WITNESSES, node, tombstone->time);
}

/* Prunes the node, and lists it for whatever could free more of it. */
static int visit_node(struct hot *hot, struct skipnode *node, const struct horizon *horizon)
{
    struct hot_version *newest = hot_slot(node)->newest;
    if (prune_chain(hot, newest, horizon))
        return -ENOMEM;
    if (!newest->older && !newest->deleted)
        return 0;
    if (newest->time > horizon->floor)
        return hot_list_fresh(hot, node);
    return newest->deleted ? visit_deleted(hot, node, horizon) : claim_versions(hot, node, horizon);
}

/* `flag` marks the nodes of the queue; a queue of claims has none. */
static int visit_front(struct hot *hot, struct hot_queue *queue, uint8_t flag,
                       const struct horizon *horizon)
{
    struct hot_entry entry = hot_queue_front(queue);
    struct skipnode *node = entry.object;
    node->user_flags &= ~flag;
    if (!(node->user_flags & UNLINKED)) {
        if (!flag)
            drop_claim(node, entry.number);
        if (visit_node(hot, node, horizon))
            return -ENOMEM;
    }
    if (node->user_flags & UNLINKED && node->user_word == 1 &&
        retire(hot, hot_slot(node), hot_node_cost(hot, node)))
        return -ENOMEM;
    node->user_word--;
    hot_queue_pop(queue, &hot->heap);
    hot->memory -= entry_cost(hot, queue);
    return 0;
}

/* Visits the entries that are there now, until one has a time after `until`. */
static int visit_queue(struct hot *hot, struct hot_queue *queue, uint8_t flag, engine_time until,
                       const struct horizon *horizon)
{
    size_t count = queue->count, done = 0;
    int error = 0;
    while (!error && done < count && hot_queue_front(queue).number <= until) {
        error = visit_front(hot, queue, flag, horizon);
        give_way(hot, ++done);
    }
    hot->visits += done;
    return error;
}

/* Called with the writer's lock, which it lets go meanwhile. */
static void free_retired(struct hot *hot)
{
    size_t count = hot->retired.count;
    if (!count)
        return;
    pthread_mutex_unlock(&hot->writer);
    epoch_wait();
    pthread_mutex_lock(&hot->writer);
    for (size_t done = 0; done < count; give_way(hot, ++done))
        hot_queue_free_front(&hot->retired, &hot->heap);
}

int hot_collect(struct engine *engine, const struct horizon *horizon)
{
    struct hot *hot = hot_of(engine);
    pthread_mutex_lock(&hot->writer);
    release_keepers(hot, horizon);
    int error = visit_queue(hot, &hot->released, 0, UINT64_MAX, horizon);
    if (!error)
        error = visit_queue(hot, &hot->fresh, ON_FRESH, UINT64_MAX, horizon);
    if (!error)
        error = visit_queue(hot, &hot->witnesses, ON_WITNESSES, horizon->oldest_writer, horizon);
    free_retired(hot);
    pthread_mutex_unlock(&hot->writer);
    return error;
}
