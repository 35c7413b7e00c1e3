/* Reads the feed's notes in commit order. A reader holds nothing of the feed between calls, not
 * even a file, so a slow one keeps nothing alive. One thread at a time may use it. */
#pragma once

#include "feed/feed.h"
#include "feed/feed_format.h"

struct feed_reader {
    struct feed *feed;
    uint64_t cursor;  /* the notes up to here are not wanted, or have been given */
    uint64_t fetched; /* those up to here are in `block`, or before it */
    struct buffer block;
    struct slice entries; /* what is left of `block` */

    /* Where it has come to in the page and in the file that start after these anchors. */
    uint64_t page_after;
    size_t page_offset;
    uint64_t file_after;
    uint64_t file_offset;

    /* The current note. */
    struct note_parts note;
    uint64_t body_offset;
    struct buffer body_block;
};

/* Starts after the commit `cursor`. */
void feed_reader_init(struct feed_reader *reader, struct feed *feed, hot_time cursor);
void feed_reader_free(struct feed_reader *reader);

/* After an error from these two, the reader can only be freed. It is -ERANGE if the feed no longer
 * has what comes next. */

/* Goes to the next note up to `durable`, whose anchor is then `cursor`. Returns 1 with its preface,
 * which lasts until the next call; 0 if there is none yet; or an error. */
MUST_CHECK int feed_reader_next(struct feed_reader *reader, hot_time durable,
                                struct slice *preface);
/* Returns 1 with some more whole changes of that note, 0 after the last, or an error. */
MUST_CHECK int feed_reader_changes(struct feed_reader *reader, struct slice *changes);
