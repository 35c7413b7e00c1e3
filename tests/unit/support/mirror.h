/* A consumer of the change feed, which keeps a copy of the tree's names by the lines alone. It
 * fails the test at a line that does not fit its copy. Paths must need no quotes. */
#pragma once

#include "fs/tree/follower.h"
#include "tests/unit/support/fixture.h"

struct mirror_item;

/* A zeroed struct is the copy of a new store. */
struct mirror {
    struct mirror_item *items;
    size_t count;
    size_t capacity;
    hot_time cursor;
    bool forgives_deletions; /* of what is gone already, as under `read-committed` */
    struct buffer told;      /* all lines since it last took a copy */
};

void mirror_free(struct mirror *mirror);
/* Starts afresh from the last durable state. */
MUST_CHECK int mirror_copy(struct mirror *mirror, struct manager *manager);
/* Applies all that the follower has. The copy must then have the names of the last durable state,
 * and a record may differ from before only if it was put. After an error it is as it was. */
MUST_CHECK int mirror_follow(struct mirror *mirror, struct manager *manager,
                             struct follower *follower);
