#include "txn/pipeline.h"

#include "base/ticker.h"

#define GATHERING_MAX (2 * MILLISECOND)
/* Of the records that wait in memory, although their commits are acknowledged. */
#define DELAYED_BYTES_MAX (8 * MIB)

void pipeline_init(struct pipeline *pipeline, struct io *io, struct log *const *logs,
                   hot_time recovered)
{
    *pipeline = (struct pipeline){
        .io = io,
        .logs = {logs[ENGINE_HOT], logs[ENGINE_BULK]},
        .visible = recovered.tick,
        .durable = recovered.tick,
        .acknowledged = recovered.tick,
    };
    pthread_mutex_init(&pipeline->mutex, NULL);
    pthread_cond_init(&pipeline->work, NULL);
    pthread_cond_init(&pipeline->progress, NULL);
    list_init(&pipeline->waiters);
}

static bool may_acknowledge_early(const struct pipeline *pipeline)
{
    uint64_t oldest = pipeline->sealed.since ? pipeline->sealed.since : pipeline->pending.since;
    return oldest && !pipeline->failure && clock_steady() - oldest < pipeline->delay &&
           pipeline->pending.bytes <= DELAYED_BYTES_MAX;
}

/* Returns whether the pending group should be written at once. Those before it that still wait to
 * be acknowledged get that first, at the end of a round. */
static bool delay_commit(struct pipeline *pipeline, hot_time anchor, uint64_t bytes)
{
    if (!pipeline->pending.since)
        pipeline->pending.since = clock_steady();
    pipeline->pending.bytes += bytes;
    if (pipeline->acknowledged + 1 == anchor.tick && may_acknowledge_early(pipeline))
        pipeline->acknowledged = anchor.tick;
    if (pipeline->acknowledged < anchor.tick || pipeline->pending.bytes > DELAYED_BYTES_MAX / 2)
        pipeline->urgent = anchor.tick;
    return pipeline->urgent == anchor.tick;
}

void pipeline_append(struct pipeline *pipeline, struct buffer *records, hot_time anchor)
{
    uint64_t bytes = 0;
    pthread_mutex_lock(&pipeline->mutex);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        bytes += records[kind].size;
        if (records[kind].size)
            log_append(pipeline->logs[kind], &records[kind]);
    }
    pipeline->visible = anchor.tick;
    bool wakes = (pipeline->delay && delay_commit(pipeline, anchor, bytes)) || pipeline->idle;
    pipeline->idle = false;
    pthread_mutex_unlock(&pipeline->mutex);
    if (wakes)
        pthread_cond_signal(&pipeline->work);
}

log_position pipeline_log_start(struct pipeline *pipeline, enum engine_kind kind)
{
    pthread_mutex_lock(&pipeline->mutex);
    log_position start = log_group_start(pipeline->logs[kind]);
    pthread_mutex_unlock(&pipeline->mutex);
    return start;
}

/* A log with nothing new is not written. */
static int write_sealed(struct pipeline *pipeline)
{
    for (;;) {
        struct io_request requests[ENGINE_COUNT];
        size_t count = 0;
        for (int kind = 0; kind < ENGINE_COUNT; kind++) {
            int status = log_next_write(pipeline->logs[kind], (hot_time){pipeline->durable},
                                        &requests[count]);
            if (status < 0)
                return status;
            count += status;
        }
        int error = io_run(pipeline->io, requests, count);
        if (error || count == 0)
            return error;
    }
}

static bool is_decided(const struct pipeline *pipeline, hot_time anchor)
{
    return anchor.tick <= pipeline->durable || pipeline->failure;
}

static bool is_answered(const struct pipeline *pipeline, hot_time anchor)
{
    return anchor.tick <= pipeline->acknowledged || pipeline->failure;
}

/* Whether a commit made it cannot be known after a failure, so all of them fail alike. */
static int verdict(const struct pipeline *pipeline, hot_time anchor)
{
    return anchor.tick <= pipeline->durable ? 0
           : pipeline_is_in_doubt(pipeline) ? -ETIMEDOUT
                                            : -EIO;
}

static int answer(const struct pipeline *pipeline, hot_time anchor)
{
    return pipeline->failure ? verdict(pipeline, anchor) : 0;
}

/* Called with the mutex held, and releases it. */
static void announce(struct pipeline *pipeline)
{
    struct list decided;
    list_init(&decided);
    pipeline->crowd = pipeline->waiter_count;
    LIST_EACH(struct pipeline_waiter, waiter, &pipeline->waiters, link) {
        if (!is_answered(pipeline, waiter->anchor))
            break;
        list_remove(&waiter->link);
        list_append(&decided, &waiter->link);
        pipeline->waiter_count--;
    }
    pthread_cond_broadcast(&pipeline->progress);
    pthread_mutex_unlock(&pipeline->mutex);
    LIST_EACH(struct pipeline_waiter, waiter, &decided, link)
        waiter->done(waiter, answer(pipeline, waiter->anchor));
}

void pipeline_fail(struct pipeline *pipeline, int error)
{
    pthread_mutex_lock(&pipeline->mutex);
    if (!pipeline->failure) {
        report(&pipeline->io->reporter, REPORT_ERROR,
               "the store %s takes no more writes (%s); mend the cause, then mount it again",
               pipeline->io->root, error_text(error));
        pipeline->failure = -EIO;
    }
    announce(pipeline);
}

static void fall_in_doubt(struct pipeline *pipeline)
{
    pthread_mutex_lock(&pipeline->mutex);
    if (!pipeline->failure)
        pipeline->failure = -EROFS;
    announce(pipeline);
}

/* Returns whether the group is durable, in the logs and beyond. */
static bool make_durable(struct pipeline *pipeline, hot_time sealed)
{
    struct outlet *outlet = pipeline->outlet;
    /* In this order: a failure lets the outlet go while commits are undecided. */
    if (pipeline->failure)
        return false;
    if (outlet)
        outlet->send(outlet, sealed);
    int error = write_sealed(pipeline);
    if (error) {
        pipeline_fail(pipeline, error);
    } else if (outlet && !outlet->await(outlet, sealed)) {
        fall_in_doubt(pipeline);
        return false;
    }
    return !error;
}

/* One round of group commit. Called with the mutex held, and releases it. */
static void flush(struct pipeline *pipeline)
{
    engine_time sealed = pipeline->visible;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        log_seal(pipeline->logs[kind]);
    pipeline->sealed = pipeline->pending;
    pipeline->pending = (struct group_age){0};
    pthread_mutex_unlock(&pipeline->mutex);

    uint64_t started = clock_steady();
    if (!make_durable(pipeline, (hot_time){sealed}))
        return;
    pthread_mutex_lock(&pipeline->mutex);
    pipeline->sealed = (struct group_age){0};
    /* In this order, so that a pin is never below what the collector has taken for its floor. */
    pipeline->acknowledged = may_acknowledge_early(pipeline)
                                 ? pipeline->visible
                                 : max_u64(pipeline->acknowledged, sealed);
    pipeline->durable = sealed;
    pipeline->write_time =
        (7 * pipeline->write_time + min_u64(clock_steady() - started, GATHERING_MAX)) / 8;
    announce(pipeline);
}

/* A round through an outlet is slow enough to be worth waiting for the last client. */
static bool has_gathered(const struct pipeline *pipeline)
{
    return pipeline->waiter_count >= (pipeline->outlet ? pipeline->crowd : pipeline->crowd * 3 / 4);
}

/* The clients that were just answered are likely to commit again at once. Without a pause they
 * split into two groups that take turns, and pay for twice the syncs. A lone client never waits,
 * and nobody waits for longer than a write takes. */
static void gather(struct pipeline *pipeline)
{
    uint64_t deadline = clock_steady() + pipeline->write_time;
    pipeline->gathering = true;
    while (pipeline->gathering && !has_gathered(pipeline) && clock_steady() < deadline)
        clock_wait_until(&pipeline->work, &pipeline->mutex, deadline);
    pipeline->gathering = false;
}

/* The other half of the delay is left for the write. */
static void linger(struct pipeline *pipeline)
{
    uint64_t deadline = pipeline->pending.since + pipeline->delay / 2;
    while (pipeline->urgent <= pipeline->durable && !pipeline->stopping &&
           clock_steady() < deadline)
        clock_wait_until(&pipeline->work, &pipeline->mutex, deadline);
}

static void *commit_groups(void *argument)
{
    struct pipeline *pipeline = argument;
    /* Else each client that it answers takes the processor before the next is answered. */
    thread_prefer_short_turns();
    for (;;) {
        pthread_mutex_lock(&pipeline->mutex);
        while (is_decided(pipeline, (hot_time){pipeline->visible})) {
            if (pipeline->stopping) {
                pthread_mutex_unlock(&pipeline->mutex);
                return NULL;
            }
            pipeline->idle = true;
            pthread_cond_wait(&pipeline->work, &pipeline->mutex);
        }
        (pipeline->delay ? linger : gather)(pipeline);
        flush(pipeline);
    }
}

int pipeline_start(struct pipeline *pipeline)
{
    int error = thread_start(&pipeline->thread, "committer", commit_groups, pipeline);
    pipeline->threaded = !error;
    return error;
}

void pipeline_stop(struct pipeline *pipeline)
{
    if (!pipeline->threaded)
        return;
    pthread_mutex_lock(&pipeline->mutex);
    pipeline->stopping = true;
    pthread_cond_signal(&pipeline->work);
    pthread_mutex_unlock(&pipeline->mutex);
    pthread_join(pipeline->thread, NULL);
    pipeline->threaded = false;
}

/* Keeps the list in order. Most waiters belong at its end. */
static void enqueue(struct pipeline *pipeline, struct pipeline_waiter *waiter)
{
    struct list *after = &pipeline->waiters;
    while (after->previous != &pipeline->waiters &&
           CONTAINER_OF(after->previous, struct pipeline_waiter, link)->anchor.tick >
               waiter->anchor.tick)
        after = after->previous;
    list_append(after, &waiter->link);
    pipeline->waiter_count++;
    if (pipeline->gathering && has_gathered(pipeline)) {
        pipeline->gathering = false;
        pthread_cond_signal(&pipeline->work);
    }
}

void pipeline_notify(struct pipeline *pipeline, struct pipeline_waiter *waiter)
{
    bool decided = is_answered(pipeline, waiter->anchor);
    if (!decided) {
        pthread_mutex_lock(&pipeline->mutex);
        decided = is_answered(pipeline, waiter->anchor);
        if (!decided)
            enqueue(pipeline, waiter);
        pthread_mutex_unlock(&pipeline->mutex);
    }
    if (decided)
        waiter->done(waiter, answer(pipeline, waiter->anchor));
}

int pipeline_wait_acknowledged(struct pipeline *pipeline, hot_time anchor)
{
    return is_answered(pipeline, anchor) ? answer(pipeline, anchor)
                                         : pipeline_wait(pipeline, anchor);
}

void pipeline_hurry(struct pipeline *pipeline)
{
    if (!pipeline->delay)
        return;
    pthread_mutex_lock(&pipeline->mutex);
    pipeline->urgent = pipeline->visible;
    pthread_cond_signal(&pipeline->work);
    pthread_mutex_unlock(&pipeline->mutex);
}

int pipeline_wait(struct pipeline *pipeline, hot_time anchor)
{
    if (anchor.tick <= pipeline->durable)
        return 0;
    pipeline_hurry(pipeline);
    pthread_mutex_lock(&pipeline->mutex);
    while (pipeline->threaded && !is_decided(pipeline, anchor))
        pthread_cond_wait(&pipeline->progress, &pipeline->mutex);
    if (is_decided(pipeline, anchor))
        pthread_mutex_unlock(&pipeline->mutex);
    else
        flush(pipeline);
    return verdict(pipeline, anchor);
}
