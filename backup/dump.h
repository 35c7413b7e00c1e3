/* Gives the last acknowledged commit of an open store as a dump; see dump_format.h. It blocks
 * nobody, and holds one snapshot and one frame.
 *
 * No table is moving in a dump. Each is where its move would end.
 *
 * One thread at a time may use a dump. */
#pragma once

#include "base/buffer.h"
#include "txn/manager.h"

struct dump;

/* Waits until that commit is durable: after a crash its anchor might otherwise mean another. */
MUST_CHECK int dump_open(struct manager *manager, struct dump **out);
/* Accepts NULL. */
void dump_close(struct dump *dump);

/* Appends the next `size` bytes, or fewer at the end. After an error it gives only that error. */
MUST_CHECK int dump_read(struct dump *dump, size_t size, struct buffer *out);
