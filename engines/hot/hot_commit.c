/* Installs versions. Everything that can fail happens at pre-commit. */
#include "base/array.h"
#include "engines/hot/hot_state.h"

int pointers_reserve(struct pointers *pointers, size_t more)
{
    return ARRAY_RESERVE(pointers->items, pointers->capacity, pointers->count + more);
}

static struct hot_version *new_version(const struct change *change, engine_time time)
{
    size_t size = offsetof(struct hot_version, data) + change->value.size;
    struct hot_version *version = malloc(max_u64(size, sizeof *version));
    if (!version)
        return NULL;
    version->time = time;
    version->size = (uint16_t)change->value.size;
    version->deleted = change->deleted;
    slice_copy(version->data, change->value);
    return version;
}

static uint64_t staged_cost(const struct hot *hot, const struct hot_staged *staged)
{
    return hot_version_cost(staged->version) +
           (staged->new_node ? hot_node_cost(hot, staged->node) : 0);
}

static int stage_change(struct hot *hot, const struct change *change, engine_time time)
{
    struct skipnode *node = hot_index_find(&hot->index, change->key);
    if (!node && change->deleted)
        return 0;
    int error = ARRAY_RESERVE(hot->staged, hot->staged_capacity, hot->staged_count + 1);
    if (error)
        return error;
    struct hot_staged *staged = &hot->staged[hot->staged_count++];
    staged->new_node = !node;
    staged->node = node ? node : skiplist_new_node(&hot->index.order, change->key);
    staged->version = new_version(change, time);
    return staged->node && staged->version ? 0 : -ENOMEM;
}

static int stage(struct hot *hot, struct slice changes, engine_time time, uint64_t memory_max)
{
    int error = 0;
    for (struct change change; !error && changes_next(&changes, &change);)
        error = stage_change(hot, &change, time);
    if (error)
        return error;
    uint64_t cost = 0;
    size_t new_nodes = 0;
    for (size_t i = 0; i < hot->staged_count; i++) {
        cost += staged_cost(hot, &hot->staged[i]);
        new_nodes += hot->staged[i].new_node;
    }
    if (cost && hot->memory + cost > memory_max)
        return -ENOSPC;

    void *outgrown = NULL;
    error = pointers_reserve(&hot->fresh, hot->staged_count - new_nodes);
    if (!error)
        error = pointers_reserve(&hot->retired, 1);
    if (!error)
        error = hot_index_reserve(&hot->index, new_nodes, &outgrown);
    if (outgrown)
        hot->retired.items[hot->retired.count++] = outgrown;
    return error;
}

static void end_commit(struct hot *hot)
{
    enum {
        STAGED_KEPT = 4096,
    };
    hot->staged_count = 0;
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
        free(hot->staged[i].version);
        if (hot->staged[i].new_node)
            skiplist_free_node(&hot->index.order, hot->staged[i].node);
    }
    end_commit(hot);
}

static int begin_commit(struct hot *hot, struct slice changes, engine_time time,
                        uint64_t memory_max)
{
    pthread_mutex_lock(&hot->writer);
    int error = stage(hot, changes, time, memory_max);
    if (error)
        hot_abort(&hot->engine);
    return error;
}

int hot_pre_commit(struct engine *engine, struct slice changes, bool frees, engine_time *time)
{
    struct hot *hot = hot_of(engine);
    *time = hot->now + 1;
    return begin_commit(hot, changes, *time, frees ? UINT64_MAX : hot->options.memory_max);
}

static void install(struct hot *hot, const struct hot_staged *staged)
{
    struct hot_slot *slot = hot_slot(staged->node);
    atomic_init(&staged->version->older, slot->newest);
    atomic_store_explicit(&slot->newest, staged->version, memory_order_release);
    if (staged->new_node)
        hot_index_insert(&hot->index, staged->node);
    hot->memory += staged_cost(hot, staged);
}

int hot_post_commit(struct engine *engine)
{
    struct hot *hot = hot_of(engine);
    for (size_t i = 0; i < hot->staged_count; i++) {
        struct skipnode *node = hot->staged[i].node;
        install(hot, &hot->staged[i]);
        if (!hot->staged[i].new_node && !(node->user_flags & ON_FRESH)) {
            node->user_flags |= ON_FRESH;
            hot->fresh.items[hot->fresh.count++] = node;
        }
    }
    hot->now++;
    end_commit(hot);
    return 0;
}

/* With no reader about, what a version replaces can go at once. */
static void drop_history(struct hot *hot, struct skipnode *node)
{
    struct hot_version *newest = hot_slot(node)->newest;
    if (newest->older)
        hot->memory -= hot_version_cost(newest->older);
    free(newest->older);
    newest->older = NULL;
    if (!newest->deleted)
        return;
    hot->memory -= hot_version_cost(newest) + hot_node_cost(hot, node);
    hot_index_unlink(&hot->index, node);
    skiplist_free_node(&hot->index.order, node);
    free(newest);
}

int hot_replay(struct engine *engine, engine_time time, struct slice changes)
{
    struct hot *hot = hot_of(engine);
    /* What was committed must come back, even under a smaller limit. */
    int error = begin_commit(hot, changes, time, UINT64_MAX);
    if (error)
        return error;
    for (size_t i = 0; i < hot->staged_count; i++) {
        install(hot, &hot->staged[i]);
        drop_history(hot, hot->staged[i].node);
    }
    while (hot->retired.count > 0)
        free(hot->retired.items[--hot->retired.count]);
    hot->now = time;
    end_commit(hot);
    return 0;
}
