#include "backup/dump_format.h"

#include "base/checksum.h"

enum {
    MAGIC_SIZE = 8,
    ANCHOR_AT = 12,
    SERIAL_AT = 20,
    SUMMED_SIZE = DUMP_HEADER_SIZE - 8,

    SIZE_AT = 8, /* in a frame */
    PART_AT = 12,
};

static const char magic[] = "tandemdp";

void dump_header_encode(uint8_t bytes[DUMP_HEADER_SIZE], struct dump_header header, uint64_t *chain)
{
    uint8_t *end = put_u32(slice_copy(bytes, slice_text(magic)), DUMP_VERSION);
    end = put_u64(put_u64(end, header.anchor.tick), header.serial);
    *chain = checksum(slice_of(bytes, SUMMED_SIZE), 0);
    put_u64(end, *chain);
}

uint32_t dump_version(const uint8_t bytes[DUMP_HEADER_SIZE])
{
    return get_u32(bytes + MAGIC_SIZE);
}

int dump_header_decode(const uint8_t bytes[DUMP_HEADER_SIZE], struct dump_header *header,
                       uint64_t *chain)
{
    if (memcmp(bytes, magic, MAGIC_SIZE) != 0)
        return -EBADMSG;
    /* A newer header may be longer, so its version counts before its checksum. */
    if (dump_version(bytes) > DUMP_VERSION)
        return -ENOTSUP;
    *header = (struct dump_header){{get_u64(bytes + ANCHOR_AT)}, get_u64(bytes + SERIAL_AT)};
    *chain = checksum(slice_of(bytes, SUMMED_SIZE), 0);
    return *chain == get_u64(bytes + SUMMED_SIZE) ? 0 : -EBADMSG;
}

void dump_frame_seal(struct buffer *frame, enum dump_part part, uint64_t *chain)
{
    put_u32(frame->data + SIZE_AT, (uint32_t)(frame->size - DUMP_FRAME_HEADER_SIZE));
    frame->data[PART_AT] = (uint8_t)part;
    *chain = checksum(slice_skip(buffer_slice(frame), SIZE_AT), *chain);
    put_u64(frame->data, *chain);
}

size_t dump_frame_size(const uint8_t header[DUMP_FRAME_HEADER_SIZE])
{
    return get_u32(header + SIZE_AT);
}

int dump_frame_open(struct slice frame, enum dump_part *part, struct slice *changes,
                    uint64_t *chain)
{
    *chain = checksum(slice_skip(frame, SIZE_AT), *chain);
    if (*chain != get_u64(frame.data) || frame.data[PART_AT] >= DUMP_PART_COUNT)
        return -EBADMSG;
    *part = frame.data[PART_AT];
    *changes = slice_skip(frame, DUMP_FRAME_HEADER_SIZE);
    return 0;
}
