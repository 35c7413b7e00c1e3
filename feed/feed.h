/* The change feed: the notes of recent commits, by anchor.
 *
 * A note is durable as part of its commit's log record, so the feed costs a commit no write of its
 * own. Notes gather in memory and go to files in the background. Those are synced only for a
 * checkpoint, which is about to retire the log. Recovery trusts them exactly up to the last
 * checkpoint, and takes the rest from the logs again.
 *
 * Neither a reader nor a lack of space holds a commit back: the oldest history goes instead, and
 * whoever still needed it gets -ERANGE.
 *
 * Thread-safe. Its locks come after all of the manager's and the store's. */
#pragma once

#include <stdatomic.h>

#include "engines/engine.h"

struct feed;

struct feed_options {
    struct engine_home home;
    uint64_t keep_bytes;      /* the least history to keep; with 0 there is no feed */
    uint64_t note_bytes;      /* a note that outgrows this gets a body */
    _Atomic uint64_t *serial; /* gives the bodies their ids */
};

/* Recovery takes these four steps, of which the first changes nothing. `saved` is the anchor of the
 * later checkpoint, and every commit after it that has a note is replayed. */
MUST_CHECK int feed_open(const struct feed_options *options, hot_time saved, struct feed **out);
MUST_CHECK int feed_begin_replay(struct feed *feed);
MUST_CHECK int feed_replay(struct feed *feed, hot_time anchor, struct slice note);
MUST_CHECK int feed_end_replay(struct feed *feed);
/* Writes nothing. Accepts NULL. */
void feed_close(struct feed *feed);

bool feed_is_on(const struct feed *feed);

/* Under the commit latch, before the commit is visible. Takes over the note's body. */
void feed_add(struct feed *feed, hot_time anchor, struct slice note);

/* Under the commit latch, for a checkpoint at the newest anchor. */
MUST_CHECK int feed_mark(struct feed *feed, hot_time anchor);
/* Makes the feed durable up to the mark. */
MUST_CHECK int feed_save(struct feed *feed);
/* Writes what has gathered, and drops what is too old. */
MUST_CHECK int feed_upkeep(struct feed *feed);

/* The oldest cursor that a reader can start from. */
hot_time feed_oldest(struct feed *feed);
void feed_count(struct feed *feed, counter_visitor *visit, void *context);
