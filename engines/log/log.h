/* Writes one engine's redo log, a group of records at a time.
 *
 * Committers append to the pending group. One flusher seals that group, and turns it into writes.
 * The caller has one lock around log_append(), log_seal() and log_group_start(); and another, the
 * commit latch, from log_reserve() to log_append(). The rest is thread-safe. */
#pragma once

#include "base/buffer.h"
#include "engines/log/log_format.h"
#include "engines/log/segments.h"

struct log;

/* Takes over `segments`, also on failure. Writing starts at `resume`. */
MUST_CHECK int log_open(struct segments *segments, log_position start, log_position resume,
                        struct log **out);
void log_close(struct log *log);

/* Starts a record in an empty buffer. The caller then appends its changes. */
void log_record_start(struct buffer *record);
struct slice log_record_changes(const struct buffer *record);

/* Makes sure that the record will find disk space, and memory for `note`; its bytes may move. Only
 * a commit that `frees` space may use the last segment, so that deleting works on a full disk. */
MUST_CHECK int log_reserve(struct log *log, struct buffer *record, struct slice note, bool frees);
/* Keeps this much for such commits instead, if it is more than a segment. */
void log_keep_for_deleting(struct log *log, uint64_t bytes);
/* Lets other commits add only this much from now on; and says how much of that is left. */
void log_set_allowance(struct log *log, uint64_t bytes);
uint64_t log_allowance(struct log *log);
/* Fills in the record's header, and adds the note. `fields->changes` is ignored. */
void log_record_finish(struct buffer *record, const struct log_record *fields);
/* Takes over the record's memory, and leaves the buffer empty. */
void log_append(struct log *log, struct buffer *record);

/* Where the pending group will start. Every record appended later lies from here on. */
log_position log_group_start(struct log *log);
/* Hands the pending group to the flusher, which must have written the one before. */
void log_seal(struct log *log);
/* Describes the next write of the sealed group. Returns 1, 0 if it is all written, or an error. */
MUST_CHECK int log_next_write(struct log *log, hot_time durable, struct io_request *request);

/* Prepares segments ahead of need, so that commits seldom wait for one; but not on a disk that is
 * nearly full. At `due_bytes` a checkpoint is expected to free some. */
MUST_CHECK int log_prepare(struct log *log, uint64_t due_bytes);
/* A durable checkpoint needs nothing before `start`. Keeps up to `spare_bytes` for reuse. */
MUST_CHECK int log_retire(struct log *log, log_position start, uint64_t spare_bytes);
/* Gives spare segments back to the disk. No commit may be under way. */
void log_shrink(struct log *log);
/* Whether a checkpoint now would retire a segment. */
bool log_spans_segments(struct log *log);

/* The bytes that a restart would read, and those that can be written without a new segment. */
uint64_t log_size(struct log *log);
uint64_t log_spare(struct log *log);
uint64_t log_syncs(struct log *log);
int log_failure(struct log *log);
