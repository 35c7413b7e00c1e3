/* Turns the feed's notes into the lines of `.changes`, for one reader. One thread at a time may use
 * a follower. */
#pragma once

#include "fs/tree/access.h"

struct follower;

/* Starts after the last acknowledged commit. `caller` must outlast it, and is told only of the
 * folders that it may list, with all above them, both before and after the commit. NULL is told
 * all. */
MUST_CHECK int follower_open(struct manager *manager, const struct caller *caller,
                             struct follower **out);
/* Accepts NULL. */
void follower_close(struct follower *follower);

/* Goes on after that commit. Returns -ERANGE if the feed no longer reaches back to it, or if there
 * has been no such commit; and so does every read from then on. */
MUST_CHECK int follower_seek(struct follower *follower, hot_time cursor);

/* For a store that has been opened again: goes on with the very next line. */
void follower_reopen(struct follower *follower);

/* Appends whole lines, until `text` has `wanted` bytes or all durable commits are told. Lines that
 * came before an error are good. The error stays until the next seek. */
MUST_CHECK int follower_read(struct follower *follower, struct buffer *text, size_t wanted);
