/* Reads a log during recovery, and cuts it. */
#pragma once

#include "base/buffer.h"
#include "engines/log/log_format.h"
#include "engines/log/segments.h"

/* A point between two records: after `used` payload bytes of a sector. */
struct log_cut {
    uint64_t sector;
    size_t used;
};

struct log_reader {
    struct segments *segments;
    uint64_t salt;
    uint8_t *segment; /* the blocks of one segment */
    uint64_t loaded;  /* which one, or UINT64_MAX */

    struct log_cut next;  /* the next byte of the stream */
    struct slice payload; /* what is left of that sector; no data before it is opened */
    struct log_cut after; /* the end of the last whole record */
    struct buffer record;
    bool ended;

    hot_time durable;     /* the greatest anchor that a sector has called durable */
    uint64_t written_end; /* one past the last valid sector seen */
};

/* Call log_reader_close() afterwards, whatever this returns. */
MUST_CHECK int log_reader_open(struct log_reader *reader, struct segments *segments,
                               log_position start);
void log_reader_close(struct log_reader *reader);

/* Returns 1 and the next record, which lasts until the next call; 0 where the stream breaks off; or
 * a negative errno. */
MUST_CHECK int log_reader_next(struct log_reader *reader, struct log_record *record);

/* After the stream has broken off, inspects all later sectors, since those of one write may land
 * in any order. Completes `durable` and `written_end`, and reports damage and missing files. */
MUST_CHECK int log_reader_survey(struct log_reader *reader);

/* Reports that the log should have gone on at `place`, and returns -EIO. */
int log_reader_blame(struct log_reader *reader, struct log_cut place, const char *reason);

/* After the survey: durably erases everything after `cut`, makes everything from `start` up to it
 * durable, and gives the block where writing goes on. */
MUST_CHECK int log_reader_cut(struct log_reader *reader, log_position start, struct log_cut cut,
                              log_position *resume);
