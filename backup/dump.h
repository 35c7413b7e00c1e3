/* Gives the last acknowledged commit of an open store as a dump; see dump_format.h. It blocks
 * nobody, and holds one snapshot and one frame.
 *
 * One thread at a time may use a dump. */
#pragma once

#include "base/buffer.h"
#include "txn/manager.h"

struct dump;

/* What becomes of a table that is moving. */
enum dump_moves {
    DUMP_MOVES_ENDED, /* it is where its move would end */
    DUMP_MOVES_KEPT,  /* each key stays in its engine, so that later commits apply to the copy */
};

/* Waits until that commit is durable: after a crash its anchor might otherwise mean another. */
MUST_CHECK int dump_open(struct manager *manager, enum dump_moves moves, struct dump **out);
/* Accepts NULL. */
void dump_close(struct dump *dump);

/* Appends the next `size` bytes, or fewer at the end. After an error it gives only that error. */
MUST_CHECK int dump_read(struct dump *dump, size_t size, struct buffer *out);
