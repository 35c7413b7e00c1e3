#include "engines/file_header.h"

#include "base/bytes.h"
#include "base/checksum.h"

uint64_t file_header_encode(uint8_t *header, const struct file_kind *kind, struct engine_home home,
                            const uint64_t *fields)
{
    uint8_t *end = slice_copy(header, slice_text(kind->magic));
    end = put_u32(end, kind->version);
    end = put_u32(end, home.kind);
    end = put_u64(end, home.store_id);
    for (size_t i = 0; i < kind->field_count; i++)
        end = put_u64(end, fields[i]);
    uint64_t sum = checksum(slice_of(header, end - header), 0);
    put_u64(end, sum);
    return sum;
}

int file_header_decode(const uint8_t *header, const struct file_kind *kind, struct engine_home home,
                       const char *path, uint64_t *fields)
{
    if (memcmp(header, kind->magic, 8) != 0)
        return io_damaged(home.io, path, 0, "it does not start with \"%s\"", kind->magic);
    /* A newer header may be longer, so its version counts before its checksum. */
    int error = io_check_version(home.io, path, 8, get_u32(header + 8), kind->version);
    if (error)
        return error;
    size_t summed = file_header_size(kind) - 8;
    if (get_u64(header + summed) != checksum(slice_of(header, summed), 0))
        return io_damaged(home.io, path, 0, "the header's checksum is wrong");
    if (get_u32(header + 12) != home.kind || get_u64(header + 16) != home.store_id)
        return io_damaged(home.io, path, 12, "it belongs to another store or engine");
    for (size_t i = 0; i < kind->field_count; i++)
        fields[i] = get_u64(header + 24 + 8 * i);
    return 0;
}

int file_open_required(struct io *io, const char *path, int flags, struct io_file **file)
{
    int error = io_open(io, path, flags, file);
    return error == -ENOENT ? io_damaged(io, path, 0, "the file is missing") : error;
}
