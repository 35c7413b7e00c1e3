/* The start of each file of an engine: eight letters that name its kind, a u32 format version, a
 * u32 engine, the u64 store id, the kind's own u64 fields, and a u64 checksum of all before it. */
#pragma once

#include "base/io.h"
#include "engines/times.h"

struct file_kind {
    char magic[9];
    uint32_t version;
    size_t field_count;
};

static inline size_t file_header_size(const struct file_kind *kind)
{
    return 32 + 8 * kind->field_count;
}

/* Returns the header's checksum. */
uint64_t file_header_encode(uint8_t *header, const struct file_kind *kind, struct engine_home home,
                            const uint64_t *fields);

/* Reports a header that is damaged, newer or from elsewhere. */
MUST_CHECK int file_header_decode(const uint8_t *header, const struct file_kind *kind,
                                  struct engine_home home, const char *path, uint64_t *fields);

/* Opens a file that the store cannot do without, and reports it if it is missing. */
MUST_CHECK int file_open_required(struct io *io, const char *path, int flags,
                                  struct io_file **file);
