/* What one commit does to one engine. The same bytes are logged, installed and replayed.
 *
 * Format, once per key: a varint of the key's size; a varint that is 0 for a deletion, or else the
 * value's size plus 1; the key; the value. Keys ascend, and none repeats. */
#pragma once

#include "base/buffer.h"
#include "base/bytes.h"

/* Holds what is too large for memory. Recovery removes every file there that no commit names. */
#define BULK_SPILL_FOLDER "bulk/spill"

enum {
    ENGINE_KEY_MAX = 1024,
    /* A key and its value together. Two such items fit a page of the bulk engine. */
    ENGINE_ITEM_MAX = 4040,
};

struct change {
    struct slice key;
    struct slice value;
    bool deleted;
};

void changes_append(struct buffer *changes, const struct change *change);

/* Takes the first change off `changes`. Returns false at the end, or at bytes that are no change.
 */
bool changes_next(struct slice *changes, struct change *change);

/* Whether bytes from a file follow the format and the limits. */
bool changes_valid(struct slice changes);
