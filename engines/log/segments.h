/* The files of one log: `ENGINE/log/` and a segment's number in 16 hexadecimal digits.
 *
 * A segment is a header block ("tandemlg", with the blocks per segment as its field) and then that
 * many blocks of the log. It is filled with zeroes before it gets its name, so a commit overwrites
 * and never changes metadata. Segments that a checkpoint retires are renamed and used again.
 *
 * A segment is written only once its successor durably exists. So a log that ends in its last
 * segment has lost a file.
 *
 * Thread-safe. */
#pragma once

#include "base/io.h"
#include "engines/times.h"

struct segments;

/* Makes the folder and the first segments of a new log. */
MUST_CHECK int segments_create(struct engine_home home, uint64_t blocks_per_segment);
/* Finds the segments from `start` on, and changes nothing. */
MUST_CHECK int segments_open(struct engine_home home, log_position start, struct segments **out);
void segments_close(struct segments *segments);

struct engine_home segments_home(const struct segments *segments);
uint64_t segments_blocks(const struct segments *segments);
/* The first block that no segment holds, and the first that may not be written. */
log_position segments_end(const struct segments *segments);
log_position segments_writable_end(const struct segments *segments);
/* The files that lie beyond a gap in the numbers. Only unused ones may. */
const uint64_t *segments_strays(const struct segments *segments, size_t *count);

void segments_path(const struct segments *segments, uint64_t number, char path[IO_PATH_MAX]);
/* Opens a segment for direct I/O, and verifies its size and header. */
MUST_CHECK int segments_open_file(struct segments *segments, uint64_t number, int flags,
                                  struct io_file **file);
/* Where a block lies in its segment's file. */
uint64_t segments_offset(const struct segments *segments, log_position position);

/* After recovery: removes strays and retired segments, and makes the rest durable by name. */
MUST_CHECK int segments_tidy(struct segments *segments);
/* Makes every block before `end` writable. */
MUST_CHECK int segments_provide(struct segments *segments, log_position end);
/* Gives up the blocks before `start`. Their segments are used again as long as the writable end is
 * short of `wanted_end`, and otherwise removed. */
MUST_CHECK int segments_retire(struct segments *segments, log_position start,
                               log_position wanted_end);
/* Removes spare segments that only blocks from `end` on would need. No write may be under way. */
void segments_shrink(struct segments *segments, log_position end);

/* Whether the disk has failed to make or name a segment. Nothing more is provided then. */
int segments_failure(const struct segments *segments);
