/* One file of an overlay: the blocks that were written, in front of an original that was not. */
#pragma once

#include "base/io.h"

struct shadow {
    uint64_t size;
    uint64_t original_size; /* how much of the original still shows */
    int descriptor;         /* of the temporary file, which is sparse; negative if there is none */
    uint8_t *written;       /* a bit for each block */
    size_t written_capacity;
};

static inline struct shadow shadow_of(uint64_t original_size)
{
    return (struct shadow){.size = original_size, .original_size = original_size, .descriptor = -1};
}

void shadow_destroy(struct shadow *shadow);

/* Makes the temporary file in `folder`, unless there is one. Writing needs it. */
MUST_CHECK int shadow_prepare(struct shadow *shadow, const char *folder);

/* `original` may be NULL if none of it shows. These report nothing. */
MUST_CHECK int shadow_read(struct shadow *shadow, struct io_file *original, uint8_t *data,
                           size_t size, uint64_t offset);
MUST_CHECK int shadow_write(struct shadow *shadow, struct io_file *original, struct slice bytes,
                            uint64_t offset);
MUST_CHECK int shadow_resize(struct shadow *shadow, uint64_t size);
