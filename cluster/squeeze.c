#include "cluster/squeeze.h"

#include <zstd.h>

enum {
    PLAIN,
    COMPRESSED,
};

enum {
    FASTEST_LEVEL = 1,
};

/* With no more room than the bytes take, compression fails unless it gains something. */
void squeeze_append(struct buffer *out, struct slice bytes)
{
    uint8_t *start = buffer_extend(out, 1 + bytes.size);
    if (!start)
        return;
    size_t size = ZSTD_compress(start + 1, bytes.size, bytes.data, bytes.size, FASTEST_LEVEL);
    start[0] = ZSTD_isError(size) ? PLAIN : COMPRESSED;
    if (start[0] == PLAIN)
        slice_copy(start + 1, bytes);
    else
        out->size -= bytes.size - size;
}

int squeeze_undo(struct slice squeezed, size_t most, struct buffer *out)
{
    if (squeezed.size < 2 || squeezed.data[0] > COMPRESSED)
        return -EBADMSG;
    struct slice rest = slice_skip(squeezed, 1);
    bool is_plain = squeezed.data[0] == PLAIN;
    uint64_t size = is_plain ? rest.size : ZSTD_getFrameContentSize(rest.data, rest.size);
    if (size == 0 || size > most)
        return -EBADMSG;
    buffer_reset(out);
    uint8_t *bytes = buffer_extend(out, size);
    if (!bytes)
        return -ENOMEM;
    if (is_plain)
        slice_copy(bytes, rest);
    return is_plain || ZSTD_decompress(bytes, size, rest.data, rest.size) == size ? 0 : -EBADMSG;
}
