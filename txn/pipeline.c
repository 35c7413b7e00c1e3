#include "txn/pipeline.h"

#include "base/ticker.h"

#define GATHERING_MAX (2 * MILLISECOND)

void pipeline_init(struct pipeline *pipeline, struct io *io, struct log *const *logs,
                   hot_time recovered)
{
    *pipeline = (struct pipeline){
        .io = io,
        .logs = {logs[ENGINE_HOT], logs[ENGINE_BULK]},
        .visible = recovered.tick,
        .durable = recovered.tick,
    };
    pthread_mutex_init(&pipeline->mutex, NULL);
    pthread_cond_init(&pipeline->work, NULL);
    pthread_cond_init(&pipeline->progress, NULL);
    list_init(&pipeline->waiters);
}

void pipeline_append(struct pipeline *pipeline, struct buffer *records, hot_time anchor)
{
    pthread_mutex_lock(&pipeline->mutex);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (records[kind].size)
            log_append(pipeline->logs[kind], &records[kind]);
    }
    pipeline->visible = anchor.tick;
    bool wakes = pipeline->idle;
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

/* Whether a commit made it cannot be known after a failure, so all of them are -EIO. */
static int verdict(const struct pipeline *pipeline, hot_time anchor)
{
    return anchor.tick <= pipeline->durable ? 0 : -EIO;
}

/* Called with the mutex held, and releases it. */
static void announce(struct pipeline *pipeline)
{
    struct list decided;
    list_init(&decided);
    pipeline->crowd = pipeline->waiter_count;
    LIST_EACH(struct pipeline_waiter, waiter, &pipeline->waiters, link) {
        if (!is_decided(pipeline, waiter->anchor))
            break;
        list_remove(&waiter->link);
        list_append(&decided, &waiter->link);
        pipeline->waiter_count--;
    }
    pthread_cond_broadcast(&pipeline->progress);
    pthread_mutex_unlock(&pipeline->mutex);
    LIST_EACH(struct pipeline_waiter, waiter, &decided, link)
        waiter->done(waiter, verdict(pipeline, waiter->anchor));
}

void pipeline_fail(struct pipeline *pipeline, int error)
{
    pthread_mutex_lock(&pipeline->mutex);
    if (!pipeline->failure)
        report(&pipeline->io->reporter, REPORT_ERROR,
               "the store %s takes no more writes (%s); mend the cause, then mount it again",
               pipeline->io->root, error_text(error));
    pipeline->failure = -EIO;
    announce(pipeline);
}

/* One round of group commit. Called with the mutex held, and releases it. */
static void flush(struct pipeline *pipeline)
{
    engine_time sealed = pipeline->visible;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        log_seal(pipeline->logs[kind]);
    pthread_mutex_unlock(&pipeline->mutex);

    uint64_t started = clock_steady();
    int error = write_sealed(pipeline);
    if (error) {
        pipeline_fail(pipeline, error);
        return;
    }
    pthread_mutex_lock(&pipeline->mutex);
    pipeline->durable = sealed;
    pipeline->write_time =
        (7 * pipeline->write_time + min_u64(clock_steady() - started, GATHERING_MAX)) / 8;
    announce(pipeline);
}

static bool has_gathered(const struct pipeline *pipeline)
{
    return pipeline->waiter_count >= pipeline->crowd * 3 / 4;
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
        gather(pipeline);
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
    bool decided = is_decided(pipeline, waiter->anchor);
    if (!decided) {
        pthread_mutex_lock(&pipeline->mutex);
        decided = is_decided(pipeline, waiter->anchor);
        if (!decided)
            enqueue(pipeline, waiter);
        pthread_mutex_unlock(&pipeline->mutex);
    }
    if (decided)
        waiter->done(waiter, verdict(pipeline, waiter->anchor));
}

int pipeline_wait(struct pipeline *pipeline, hot_time anchor)
{
    if (anchor.tick <= pipeline->durable)
        return 0;
    pthread_mutex_lock(&pipeline->mutex);
    while (pipeline->threaded && !is_decided(pipeline, anchor))
        pthread_cond_wait(&pipeline->progress, &pipeline->mutex);
    if (is_decided(pipeline, anchor))
        pthread_mutex_unlock(&pipeline->mutex);
    else
        flush(pipeline);
    return verdict(pipeline, anchor);
}
