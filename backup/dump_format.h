/* A dump: all keys of one snapshot, as a stream.
 *
 *   header  "tandemdp", u32 version, u64 anchor, u64 serial, u64 checksum of the bytes before it
 *   frame   u64 checksum of the rest, seeded with the checksum before it in the stream; u32 size;
 *           u8 part; that many bytes of changes, which are all puts
 *
 * The catalog comes first, and keys ascend across the frames of each part. An empty frame ends the
 * dump. */
#pragma once

#include "engines/changes.h"
#include "engines/times.h"

enum {
    DUMP_VERSION = 1,
    DUMP_HEADER_SIZE = 36,
    DUMP_FRAME_HEADER_SIZE = 13,
    DUMP_FRAME_TARGET = 256 * 1024, /* a frame ends with the change that passes this */
    DUMP_FRAME_MAX = DUMP_FRAME_TARGET + 2 * VARINT_MAX + ENGINE_ITEM_MAX,
};

/* Where a frame's keys belong. */
enum dump_part {
    DUMP_HOT = ENGINE_HOT,
    DUMP_BULK = ENGINE_BULK,
    DUMP_CATALOG,
    DUMP_PART_COUNT,
};

struct dump_header {
    hot_time anchor;
    uint64_t serial; /* no key or value has a higher inode number or content id */
};

/* Each function takes the last checksum of the stream in `*chain`, and leaves the next there. */

void dump_header_encode(uint8_t bytes[DUMP_HEADER_SIZE], struct dump_header header,
                        uint64_t *chain);
/* Returns -EBADMSG; or -ENOTSUP for a newer version, which dump_version() then gives. */
MUST_CHECK int dump_header_decode(const uint8_t bytes[DUMP_HEADER_SIZE], struct dump_header *header,
                                  uint64_t *chain);
uint32_t dump_version(const uint8_t bytes[DUMP_HEADER_SIZE]);

/* `frame` has room for its header, and then the changes. */
void dump_frame_seal(struct buffer *frame, enum dump_part part, uint64_t *chain);
/* How many bytes follow a frame's header. Nothing vouches for that yet. */
size_t dump_frame_size(const uint8_t header[DUMP_FRAME_HEADER_SIZE]);
/* Returns 0 or -EBADMSG. */
MUST_CHECK int dump_frame_open(struct slice frame, enum dump_part *part, struct slice *changes,
                               uint64_t *chain);
