/* Ordered keys in bounded memory: a bulk engine on a temporary file. A zeroed struct is closed. */
#pragma once

#include "check/check.h"
#include "engines/engine.h"

#define SCRATCH_POOL_BYTES (32 * MIB)

struct scratch {
    struct io *io;
    struct engine *engine;
    struct buffer change;
};

/* Call scratch_close() afterwards, whatever this returns. */
MUST_CHECK int scratch_open(struct scratch *scratch, const struct check_options *options);
void scratch_close(struct scratch *scratch);

MUST_CHECK int scratch_apply(struct scratch *scratch, struct slice changes);
MUST_CHECK int scratch_change(struct scratch *scratch, const struct change *change);
MUST_CHECK int scratch_put(struct scratch *scratch, struct slice key, struct slice value);
/* Returns -ENOENT if the key is absent. */
MUST_CHECK int scratch_get(struct scratch *scratch, struct slice key, struct engine_value *value);
/* The visitor may read this scratch, and write others. */
MUST_CHECK int scratch_scan(struct scratch *scratch, struct range range, item_visitor *visit,
                            void *context);

/* A scratch also serves as a notebook, with a kind of note and two numbers as the key. */
struct note {
    uint8_t kind;
    uint64_t first;
    uint64_t second;
};

MUST_CHECK int scratch_note(struct scratch *scratch, struct note note, const void *data,
                            size_t size);
/* Returns 1 and the `size` bytes that were noted, 0 if there is no such note, or an error. */
MUST_CHECK int scratch_recall(struct scratch *scratch, struct note note, void *data, size_t size);
