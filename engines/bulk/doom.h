/* Deletions that are not in the tree yet.
 *
 * Deleting a key copies its leaf and its value, so a large record cannot go that way on a full
 * disk. There a long run of neighbouring keys is only noted in memory as deleted. Once no snapshot
 * sees them, the collector erases them, which empties leaf after leaf and needs almost no room.
 * Until then only the log has the deletion, and the engine takes no checkpoint. */
#pragma once

#include "base/range.h"
#include "engines/changes.h"
#include "engines/times.h"

/* The commit at `time` deleted every older tuple from the first key to the last. */
struct doom {
    struct doom *next;
    engine_time time;
    bool erased; /* the writer's own; all else is fixed once readers can see it */
    struct slice first;
    struct slice last;
    uint8_t keys[];
};

/* Puts a doom at the front of a list that no reader sees yet. */
MUST_CHECK int doom_add(struct doom **list, engine_time time, struct slice first,
                        struct slice last);
void doom_free_all(struct doom *list);

/* When the key's tuple, written at `written`, was deleted; or 0 if no doom says so. */
engine_time doom_time(const struct doom *list, struct slice key, engine_time written);
/* How many are not erased yet. */
size_t doom_count(const struct doom *list);
