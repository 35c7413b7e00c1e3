/* What one transaction will tell the feed: its changes in the order made, and a preface that is
 * known only at the commit. The note goes into the commit's log record. The changes of a large one
 * go to a file instead, its body, which the record names.
 *
 * Where there is no room for it, a note is lost and its commit goes ahead. The feed's history then
 * starts after that commit. One thread at a time may use a note. */
#pragma once

#include "feed/feed.h"
#include "feed/feed_format.h"

struct note {
    struct feed *feed;
    bool lost;
    struct buffer block; /* a block's spare header, and the changes that are not in the body */
    size_t last_size;    /* of the last of those */
    size_t block_max;    /* at this size they go there */
    struct feed_body body;
    struct feed_stream stream;
    struct buffer whole;
};

void note_init(struct note *note, struct feed *feed);
/* Removes its body too, unless the feed has that. */
void note_free(struct note *note);

MUST_CHECK int note_add(struct note *note, struct slice change);
/* Whether that is what was added last. */
bool note_ends_with(const struct note *note, struct slice change);
void note_lose(struct note *note);

/* The steps of a commit. The first makes the body durable, so it comes before the commit latch. */
MUST_CHECK int note_sync(struct note *note);
MUST_CHECK int note_finish(struct note *note, struct slice preface);
struct slice note_bytes(const struct note *note);
/* As feed_add(). */
void note_publish(struct note *note, hot_time anchor);
