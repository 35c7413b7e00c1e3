/* Decides how much of the log in etcd may go.
 *
 * While there is room, the log keeps all that any member lacks, even one that is down. Near its
 * budget it keeps only what live members lack, and at the budget the primary waits for those,
 * unless they have stopped making progress. It never drops what the primary's own logs lack. */
#pragma once

#include "cluster/census.h"

enum {
    TRIMMER_MARKS = 256,
};

struct trimmer {
    uint64_t budget; /* in the bytes of a log_head; 0 until it is known */
    /* Where the head has been, oldest first: each as the tail that would drop all up to there. */
    struct log_tail marks[2 * TRIMMER_MARKS];
    size_t mark_count;
    /* Young packets stay, for a member that has not been heard of yet. */
    struct packet_id aged;
    struct packet_id aging;
    uint64_t aging_since;
    uint64_t stuck_since;
    uint64_t compacted_bytes;
    uint64_t compacted_revision;
    uint64_t compacted_at;
};

/* The first packet that the member needs, in this census. */
struct packet_id trimmer_claim(const struct census *census, const struct member *member);
bool trimmer_is_pressed(const struct trimmer *trimmer, const struct census *census);

/* `written` is the last commit in the primary's logs, and `now` is by clock_steady(). Returns the
 * new tail, which is the census's if nothing is to go. */
struct log_tail trimmer_plan(struct trimmer *trimmer, const struct census *census, uint64_t written,
                             uint64_t now);
/* Whether etcd should drop its history up to the census now. It takes that for done. */
bool trimmer_wants_compaction(struct trimmer *trimmer, const struct census *census, uint64_t now);
