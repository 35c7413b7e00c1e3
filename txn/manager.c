#include "txn/manager.h"

#include "base/array.h"

#define EXCLUSIVE_PATIENCE (10 * SECOND)
/* Files grow in steps, so a commit that needs one more byte of the disk needs this much. */
#define DISK_STEP (4 * MIB)
/* Far more than small commits write between two rounds of a collector that keeps up. */
#define UNCOLLECTED_MAX (8 * MIB)

enum {
    LONG_AGE = 5, /* a snapshot that has outlived this many collections is a long one */
};

int manager_init(struct manager *manager, struct io *io, struct engine *const *engines,
                 struct log *const *logs)
{
    struct engine *hot = engines[ENGINE_HOT], *bulk = engines[ENGINE_BULK];
    hot_time anchor = {hot->ops->now(hot)};
    *manager = (struct manager){.io = io, .engines = {hot, bulk}, .uncommitted_max = UINT64_MAX};
    pipeline_init(&manager->pipeline, io, logs, anchor);
    gate_init(&manager->gate, EXCLUSIVE_PATIENCE);
    pthread_mutex_init(&manager->latch, NULL);
    pthread_mutex_init(&manager->large, NULL);
    pthread_mutex_init(&manager->pins_mutex, NULL);
    pthread_mutex_init(&manager->collecting, NULL);
    pthread_mutex_init(&manager->collecting_hot, NULL);
    list_init(&manager->pins);
    return csr_open(anchor, (bulk_time){bulk->ops->now(bulk)}, &manager->csr);
}

void manager_destroy(struct manager *manager)
{
    pipeline_stop(&manager->pipeline);
    csr_close(manager->csr);
}

/* The anchor is read under the mutex, so the collector's floor cannot pass it unnoticed. */
void manager_pin(struct manager *manager, struct pin *pin, bool newest)
{
    const struct pipeline *pipeline = &manager->pipeline;
    pthread_mutex_lock(&manager->pins_mutex);
    pin->anchor.tick =
        newest && !pipeline->failure ? pipeline->visible : manager_acknowledged(manager).tick;
    pin->age = 0;
    atomic_fetch_add_explicit(&manager->pins_taken, 1, memory_order_relaxed);
    list_append(&manager->pins, &pin->link);
    pthread_mutex_unlock(&manager->pins_mutex);
}

void manager_pin_again(struct manager *manager, struct pin *pin, const struct pin *other)
{
    pthread_mutex_lock(&manager->pins_mutex);
    pin->anchor = other->anchor;
    pin->age = other->age;
    list_append(&manager->pins, &pin->link);
    pthread_mutex_unlock(&manager->pins_mutex);
}

void manager_pin_forward(struct manager *manager, struct pin *pin)
{
    pthread_mutex_lock(&manager->pins_mutex);
    pin->anchor.tick = manager->pipeline.visible;
    pthread_mutex_unlock(&manager->pins_mutex);
}

void manager_unpin(struct manager *manager, struct pin *pin)
{
    pthread_mutex_lock(&manager->pins_mutex);
    list_remove(&pin->link);
    pthread_mutex_unlock(&manager->pins_mutex);
}

/* Fills `anchors`. Its array, `*times`, has as much room again behind the pinned ones. */
static int find_horizon(struct manager *manager, struct horizon *anchors, engine_time **times)
{
    size_t count = 0, capacity = 0;
    int error = ARRAY_RESERVE(*times, capacity, 1);
    pthread_mutex_lock(&manager->pins_mutex);
    anchors->floor = anchors->watermark = anchors->oldest_writer = manager->pipeline.durable;
    LIST_EACH(struct pin, pin, &manager->pins, link) {
        if (pin->age < LONG_AGE) {
            pin->age++;
            anchors->watermark = min_u64(anchors->watermark, pin->anchor.tick);
        }
        if (pin->may_write)
            anchors->oldest_writer = min_u64(anchors->oldest_writer, pin->anchor.tick);
        if (!error)
            error = ARRAY_RESERVE(*times, capacity, 2 * (count + 1));
        if (!error && pin->anchor.tick < anchors->floor)
            (*times)[count++] = pin->anchor.tick;
    }
    pthread_mutex_unlock(&manager->pins_mutex);
    if (!error)
        qsort(*times, count, sizeof **times, compare_u64);
    anchors->pinned = *times;
    anchors->pinned_count = count;
    return error;
}

/* Needs `collecting_hot`. Leaves the horizon as find_horizon() does. */
static int collect_hot(struct manager *manager, struct horizon *anchors, engine_time **times)
{
    struct engine *hot = manager->engines[ENGINE_HOT];
    manager->uncollected = 0;
    int error = manager->pipeline.failure;
    if (!error)
        error = find_horizon(manager, anchors, times);
    return error ? error : hot->ops->collect(hot, anchors);
}

int manager_collect(struct manager *manager)
{
    struct engine *bulk = manager->engines[ENGINE_BULK];
    struct horizon anchors;
    engine_time *times = NULL;
    pthread_mutex_lock(&manager->collecting);
    pthread_mutex_lock(&manager->collecting_hot);
    int error = collect_hot(manager, &anchors, &times);
    pthread_mutex_unlock(&manager->collecting_hot);
    if (!error) {
        struct horizon crossed = csr_recycle(manager->csr, &anchors, times + anchors.pinned_count);
        error = bulk->ops->collect(bulk, &crossed);
    }
    pthread_mutex_unlock(&manager->collecting);
    free(times);
    return error;
}

void manager_keep_up(struct manager *manager)
{
    if (manager->uncollected < UNCOLLECTED_MAX)
        return;
    struct horizon anchors;
    engine_time *times = NULL;
    pthread_mutex_lock(&manager->collecting_hot);
    /* The commit stands in any case, and the next collection takes up what a failure leaves. */
    if (manager->uncollected >= UNCOLLECTED_MAX)
        collect_hot(manager, &anchors, &times);
    pthread_mutex_unlock(&manager->collecting_hot);
    free(times);
}

int manager_absorb(struct manager *manager)
{
    struct engine *bulk = manager->engines[ENGINE_BULK];
    return manager->pipeline.failure ? manager->pipeline.failure : bulk->ops->absorb(bulk);
}

bool manager_is_absorbing(struct manager *manager)
{
    struct engine *bulk = manager->engines[ENGINE_BULK];
    return bulk->ops->is_absorbing(bulk);
}

uint64_t manager_next_serial(struct manager *manager)
{
    return ++manager->serial;
}

int manager_charge(struct manager *manager, uint64_t bytes)
{
    if (atomic_fetch_add(&manager->uncommitted, bytes) + bytes <= manager->uncommitted_max)
        return 0;
    manager_refund(manager, bytes);
    return -ENOSPC;
}

void manager_refund(struct manager *manager, uint64_t bytes)
{
    manager->uncommitted -= bytes;
}

static uint64_t shortfall(uint64_t wanted, uint64_t room)
{
    return max_u64(wanted, room) - room;
}

int manager_check_room(struct manager *manager, enum engine_kind kind, uint64_t bytes)
{
    struct engine *engine = manager->engines[kind];
    if (manager_refusal(manager))
        return manager_refusal(manager);
    uint64_t missing = shortfall(bytes, engine->ops->room(engine));
    if (missing && kind == ENGINE_HOT) {
        /* What was just deleted may not have been collected yet. */
        int error = manager_collect(manager);
        if (error || bytes > engine->ops->room(engine))
            return error ? error : -ENOSPC;
        missing = 0;
    }
    missing = 2 * missing +
              shortfall(bytes + bytes / 8 + IO_BLOCK, log_spare(manager->pipeline.logs[kind]));
    if (!missing)
        return 0;
    /* Hot data is on the disk twice more: as the last checkpoint, and as room for the next. */
    missing += kind == ENGINE_HOT ? 2 * bytes : 0;
    uint64_t total, available;
    int error = io_space(manager->io, &total, &available);
    return !error && available < missing + DISK_STEP ? -ENOSPC : error;
}

void manager_count(struct manager *manager, counter_visitor *visit, void *context)
{
    struct log *const *logs = manager->pipeline.logs;
    visit(context, "commits.hot", manager->commits[1 << ENGINE_HOT]);
    visit(context, "commits.bulk", manager->commits[1 << ENGINE_BULK]);
    visit(context, "commits.cross", manager->commits[1 << ENGINE_HOT | 1 << ENGINE_BULK]);
    visit(context, "conflicts", manager->conflicts);
    visit(context, "failed", pipeline_has_failed(&manager->pipeline));
    visit(context, "uncommitted.bytes", manager->uncommitted);
    csr_count(manager->csr, visit, context);
    visit(context, "log.hot.syncs", log_syncs(logs[ENGINE_HOT]));
    visit(context, "log.hot.bytes", log_size(logs[ENGINE_HOT]));
    visit(context, "log.bulk.syncs", log_syncs(logs[ENGINE_BULK]));
    visit(context, "log.bulk.bytes", log_size(logs[ENGINE_BULK]));
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        manager->engines[kind]->ops->count(manager->engines[kind], visit, context);
}
