/* Pipelined group commit.
 *
 * A commit appends its records and moves on. One committer thread seals both logs at the same
 * anchor, writes them side by side, and only then calls that anchor durable and tells whoever
 * waits. So commits are acknowledged in commit order, and none before both of its parts are safe.
 *
 * With a `delay`, a commit is acknowledged at once, as long as the oldest one that is not durable
 * is younger than that. A crash still leaves a prefix of the commit order.
 *
 * With an `outlet`, a group is durable only once that has accepted it too. If it never says, the
 * pipeline is in doubt: the waiters get -ETIMEDOUT, and `failure` is -EROFS.
 *
 * After that, or after a failed write, nothing more becomes durable. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/clock.h"
#include "base/list.h"
#include "engines/log/log.h"
#include "txn/outlet.h"

struct pipeline_waiter {
    struct list link;
    hot_time anchor;
    /* Called once, in any thread, with no lock held. Must not wait for a commit. */
    void (*done)(struct pipeline_waiter *waiter, int error);
};

/* Of the commits that one round writes; kept only with a delay. */
struct group_age {
    uint64_t since; /* clock_steady() at the first; 0 if there is none */
    uint64_t bytes;
};

struct pipeline {
    struct io *io;
    struct log *logs[ENGINE_COUNT];
    _Atomic engine_time visible; /* the last anchor that is installed and in the logs' queues */
    _Atomic engine_time durable;
    _Atomic engine_time acknowledged; /* between those two; without a delay, the durable one */
    uint64_t delay;                   /* set it before the first commit */
    _Atomic int failure;
    struct outlet *_Atomic outlet; /* changes under the commit latch, with no commit undecided */

    pthread_mutex_t mutex; /* guards the rest, and the logs' pending groups */
    pthread_cond_t work;
    pthread_cond_t progress;
    struct list waiters; /* by anchor */
    size_t waiter_count;
    size_t crowd;        /* how many waited when the last group became durable */
    uint64_t write_time; /* of a group, on average */
    struct group_age pending;
    struct group_age sealed;
    engine_time urgent; /* somebody waits for this anchor to be durable */
    bool idle;          /* the thread sleeps until there is a commit */
    bool gathering;     /* or until enough of the crowd has come back */
    pthread_t thread;
    bool threaded;
    bool stopping;
};

void pipeline_init(struct pipeline *pipeline, struct io *io, struct log *const *logs,
                   hot_time recovered);
/* Without the thread, nothing is written until somebody calls pipeline_wait(). */
MUST_CHECK int pipeline_start(struct pipeline *pipeline);
/* Writes what is pending, and ends the thread. */
void pipeline_stop(struct pipeline *pipeline);

/* Under the commit latch: takes over the records that are not empty, one per engine, and makes the
 * anchor visible. */
void pipeline_append(struct pipeline *pipeline, struct buffer *records, hot_time anchor);
/* Where every record that is appended from now on will lie, or after. */
log_position pipeline_log_start(struct pipeline *pipeline, enum engine_kind kind);

/* Calls the waiter back when its anchor is acknowledged, which may be at once. */
void pipeline_notify(struct pipeline *pipeline, struct pipeline_waiter *waiter);
MUST_CHECK int pipeline_wait_acknowledged(struct pipeline *pipeline, hot_time anchor);
/* Has all commits so far written without delay. */
void pipeline_hurry(struct pipeline *pipeline);
/* Waits until the anchor is durable. */
MUST_CHECK int pipeline_wait(struct pipeline *pipeline, hot_time anchor);

/* Refuses all further commits, and says so in the daemon's log. */
void pipeline_fail(struct pipeline *pipeline, int error);

static inline bool pipeline_has_failed(const struct pipeline *pipeline)
{
    return pipeline->failure == -EIO;
}

static inline bool pipeline_is_in_doubt(const struct pipeline *pipeline)
{
    return pipeline->failure == -EROFS;
}
