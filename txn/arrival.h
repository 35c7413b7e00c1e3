/* A commit that another store has made, as it arrives at a replica in pieces. It is installed
 * without validation, under the same anchor. Large bulk changes go to a run as they come.
 *
 * One thread at a time may use an arrival. After an error it must be cleared. */
#pragma once

#include "txn/commit.h"

struct arrival {
    struct manager *manager;
    struct commit commit;
    struct spill spill;
    struct note note;
};

enum arriving_note {
    ARRIVING_WITHOUT_NOTE,
    ARRIVING_NOTE_LOST,
    ARRIVING_NOTE_KEPT,
};

/* What is known of a commit once all its pieces are there. */
struct arrival_end {
    hot_time anchor;
    uint64_t serial;
    bool frees[ENGINE_COUNT];
    enum arriving_note note;
    struct slice preface; /* of the note */
};

void arrival_init(struct arrival *arrival, struct manager *manager);
/* Discards what has come, and leaves it ready for another commit. */
void arrival_clear(struct arrival *arrival);

/* Each takes whole changes, which follow those that it took before. */
MUST_CHECK int arrival_add_changes(struct arrival *arrival, enum engine_kind kind,
                                   struct slice changes);
MUST_CHECK int arrival_add_note(struct arrival *arrival, struct slice changes);

/* Makes it visible. Returns -EBADMSG unless it is the store's next commit. */
MUST_CHECK int arrival_commit(struct arrival *arrival, const struct arrival_end *end);
