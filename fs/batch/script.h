/* The lines of a transaction so far, to run them again after a conflict. The bytes of a `putn`
 * collect here too, and it runs from here. */
#pragma once

#include "base/spool.h"
#include "fs/batch/line.h"
#include "txn/manager.h"

struct script {
    struct manager *manager;
    struct spool spool;
    uint64_t charged; /* against the store's limit on uncommitted bytes */
    size_t line_count;
    struct buffer recalled; /* the path and text of the last line that was read back */
};

void script_init(struct script *script, struct manager *manager);
void script_clear(struct script *script);
void script_free(struct script *script);

/* These return 0, -ENOMEM or -ENOSPC. After an error the script is good only for clearing. */

/* For a `putn` this sets `line->spool` and `line->spooled_at`, and its bytes must follow. */
MUST_CHECK int script_add_line(struct script *script, struct line *line);
MUST_CHECK int script_add_bytes(struct script *script, struct slice bytes);

/* Reads the line at `*position`, which starts at 0, and moves that on. The line lasts until the
 * next call. */
MUST_CHECK int script_recall(struct script *script, uint64_t *position, struct line *line);
