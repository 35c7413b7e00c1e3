/* Installs versions. Everything that can fail happens at pre-commit. */
#include "base/array.h"
#include "engines/hot/hot_state.h"

enum {
    STAGED_KEPT = 4096,
};

struct skipnode *hot_new_node(struct hot *hot, struct skiplist *list, struct slice key)
{
    int height = skiplist_draw_height(list);
    void *memory = hot_heap_allocate(&hot->heap, skiplist_size_for(list, height, key.size));
    return memory ? skiplist_place_node(list, memory, height, key) : NULL;
}

void hot_unlink(struct hot *hot, struct skipnode *node)
{
    hot_index_unlink(&hot->index, node);
    hot->memory -= HOT_INDEX_BYTES_PER_KEY;
    hot->keys--;
}

static void free_node(struct hot *hot, struct skipnode *node)
{
    if (node)
        hot_heap_free(&hot->heap, hot_slot(node), hot_node_cost(hot, node));
}

static void free_version(struct hot *hot, struct hot_version *version)
{
    if (version)
        hot_heap_free(&hot->heap, version, hot_version_cost(version));
}

struct hot_version *hot_new_version(struct hot *hot, const struct change *change, engine_time time)
{
    struct hot_version *version =
        hot_heap_allocate(&hot->heap, offsetof(struct hot_version, data) + change->value.size);
    if (!version)
        return NULL;
    atomic_init(&version->older, NULL);
    version->time = time;
    version->size = (uint16_t)change->value.size;
    version->deleted = change->deleted;
    version->claimed = false;
    slice_copy(version->data, change->value);
    return version;
}

static int stage_change(struct hot *hot, const struct change *change, engine_time time)
{
    uint64_t hash = hot_index_hash(&hot->index, change->key);
    struct skipnode *node = hot_index_find(&hot->index, change->key, hash);
    if (!node && change->deleted)
        return 0;
    if (ARRAY_RESERVE(hot->staged, hot->staged_capacity, hot->staged_count + 1) ||
        (!node && hot_index_reserve(&hot->index, hash)))
        return -ENOMEM;
    struct hot_staged *staged = &hot->staged[hot->staged_count++];
    *staged = (struct hot_staged){
        .node = node ? node : hot_new_node(hot, &hot->index.order, change->key),
        .version = hot_new_version(hot, change, time),
        .hash = hash,
        .new_node = !node,
    };
    if (!staged->node || !staged->version)
        return -ENOMEM;
    hot->staged_cost += hot_version_cost(staged->version);
    hot->staged_cost += node ? 0 : hot_node_cost(hot, staged->node) + HOT_INDEX_BYTES_PER_KEY;
    return 0;
}

/* Takes the writer's lock. The caller ends the commit, whatever this returns. */
static int stage(struct hot *hot, struct slice changes, engine_time time, uint64_t memory_max)
{
    if (pthread_mutex_trylock(&hot->writer)) {
        hot->commit_waits = true;
        pthread_mutex_lock(&hot->writer);
        hot->commit_waits = false;
    }
    int error = 0;
    for (struct change change; !error && changes_next(&changes, &change);) {
        error = stage_change(hot, &change, time);
        if (!error && hot->staged_cost && hot->memory + hot->staged_cost > memory_max)
            error = -ENOSPC;
    }
    return error;
}

static void end_commit(struct hot *hot)
{
    hot->staged_count = 0;
    hot->staged_cost = 0;
    if (hot->staged_capacity > STAGED_KEPT) {
        free(hot->staged);
        hot->staged = NULL;
        hot->staged_capacity = 0;
    }
    pthread_mutex_unlock(&hot->writer);
}

void hot_abort(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    for (size_t i = 0; i < hot->staged_count; i++) {
        free_version(hot, hot->staged[i].version);
        if (hot->staged[i].new_node) {
            free_node(hot, hot->staged[i].node);
            hot_index_cancel(&hot->index, hot->staged[i].hash);
        }
    }
    end_commit(hot);
}

int hot_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time)
{
    struct hot *hot = hot_of(engine);
    *time = hot->now + 1;
    int error = stage(hot, changes, *time, frees ? UINT64_MAX : hot->options.memory_max);
    /* After an abort the collector merely finds nothing to do there. */
    for (size_t i = 0; !error && i < hot->staged_count; i++)
        error = hot->staged[i].new_node ? 0 : hot_list_fresh(hot, hot->staged[i].node);
    if (error)
        hot_abort(engine);
    return error;
}

static void install(struct hot *hot)
{
    uint64_t live_bytes = hot->live_bytes, new_keys = 0;
    for (size_t i = 0; i < hot->staged_count; i++) {
        const struct hot_staged *staged = &hot->staged[i];
        struct hot_slot *slot = hot_slot(staged->node);
        live_bytes += hot_saved_size(staged->node, staged->version);
        live_bytes -= hot_saved_size(staged->node, slot->newest);
        atomic_init(&staged->version->older, slot->newest);
        atomic_store_explicit(&slot->newest, staged->version, memory_order_release);
        if (staged->new_node)
            hot_index_insert(&hot->index, staged->node, staged->hash);
        new_keys += staged->new_node;
    }
    hot->live_bytes = live_bytes;
    hot->keys += new_keys;
    hot->memory += hot->staged_cost;
}

int hot_post_commit(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    install(hot);
    hot->now++;
    end_commit(hot);
    return 0;
}

/* With no reader about, what a version replaces can go at once. */
static void drop_history(struct hot *hot, struct skipnode *node)
{
    struct hot_version *newest = hot_slot(node)->newest;
    hot->memory -= hot_version_cost(newest->older);
    free_version(hot, newest->older);
    newest->older = NULL;
    if (!newest->deleted)
        return;
    hot->memory -= hot_version_cost(newest) + hot_node_cost(hot, node);
    hot_unlink(hot, node);
    free_node(hot, node);
    free_version(hot, newest);
}

int hot_replay(struct engine *engine, engine_time time, struct slice changes)
{
    struct hot *hot = hot_of(engine);
    /* What was committed must come back, even under a smaller limit. */
    int error = stage(hot, changes, time, UINT64_MAX);
    if (error) {
        hot_abort(engine);
        return error;
    }
    install(hot);
    for (size_t i = 0; i < hot->staged_count; i++) {
        if (!hot->staged[i].new_node)
            drop_history(hot, hot->staged[i].node);
    }
    while (hot->retired.count)
        hot_queue_free_front(&hot->retired, &hot->heap);
    hot->now = time;
    end_commit(hot);
    return 0;
}
