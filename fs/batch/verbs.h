/* What the lines of `.batch` that name a path do. */
#pragma once

#include "fs/batch/line.h"
#include "fs/batch/trail.h"
#include "fs/tree/access.h"

struct verb_context {
    struct tree *tree;
    struct trail *trail; /* NULL if the snapshot may change between lines */
    const struct caller *caller;
    bool read_only;
    struct buffer *reply; /* NULL if nobody will read it */
    size_t reply_max;     /* it may grow to this size */
    struct buffer *reason;
    /* Set for a procedure. The reply is then bare: a record's bytes, or names that each end in a
     * NUL. This says whether the path existed, and a missing folder is an empty one. */
    bool *found;
};

#define VERB_REPLIES_FULL "the replies that are not read yet would pass their limit"

/* Runs the line with the caller's permissions, and appends its reply; or else the reason why it
 * failed. Then the transaction must not commit. */
MUST_CHECK int verb_run(const struct verb_context *context, const struct line *line);
/* For a `putn` whose bytes have yet to come: whether its table has room for them. */
MUST_CHECK int verb_check_size(const struct verb_context *context, const struct line *line);
/* Whether the path is one of the trail's and one more name. It then gives that place. */
bool verb_follows_trail(const struct trail *trail, struct slice path, struct place *place);
