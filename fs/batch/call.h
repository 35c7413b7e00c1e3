/* The line `call`: runs a procedure from `.procs`, whose uses of `db` run as lines of their own. */
#pragma once

#include "fs/batch/verbs.h"
#include "fs/procs/procs.h"

/* What a handle keeps between calls. A zeroed struct is ready. */
struct call_memory {
    struct buffer path;
    struct buffer source;
    struct buffer arguments;
    struct buffer result;
};

/* As verb_run(). Adds the steps that it took to `*steps`. */
MUST_CHECK int call_run(const struct verb_context *context, const struct line *line,
                        struct procs *procs, struct call_memory *memory, uint64_t *steps);
void call_memory_free(struct call_memory *memory);
