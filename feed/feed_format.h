/* The bytes of the change feed. Its files are in `bulk/feed/`, named by 16 hexadecimal digits.
 *
 *   N        "tandemfd", with N, a body's id and its length as fields; then blocks of entries.
 *            It has the notes of the commits after N, up to the next file's number.
 *   N.body   "tandembd", with N as its field; then blocks of the changes of one large note. That
 *            note is the first of the file that names the body.
 *
 *   block    u64 checksum of the rest, seeded with the header's checksum plus the block's offset;
 *            u32 size; u64 anchor up to which the file is now complete, 0 in a body; the bytes
 *   entry    varint anchor, varint size, a note
 *   note     NOTE_LOST; or NOTE_KEPT, a varint each for the body's id (0 if none), its length and
 *            the size of the preface, then the preface, and the changes that follow the body's
 *
 * What a preface and a change say is up to fs/tree/notes.h. */
#pragma once

#include "base/buffer.h"
#include "base/bytes.h"
#include "base/io.h"
#include "engines/times.h"

#define FEED_FOLDER_NAME "feed"
#define FEED_FOLDER "bulk/" FEED_FOLDER_NAME
#define FEED_BODY_SUFFIX ".body"

enum {
    FEED_BLOCK_HEADER = 20,
    FEED_ENTRY_HEADER_MAX = 2 * VARINT_MAX,

    NOTE_LOST = 0, /* the commit changed something, but does not say what */
    NOTE_KEPT = 1,
};

struct feed_body {
    uint64_t id; /* 0 if there is none */
    uint64_t size;
};

struct note_parts {
    struct feed_body body;
    struct slice preface;
    struct slice changes;
};

void note_encode(struct buffer *out, const struct note_parts *parts);
/* Returns false for a note that is lost, or makes no sense. */
bool note_decode(struct slice bytes, struct note_parts *parts);

/* An open file or body, and where its next block is. */
struct feed_stream {
    struct io_file *file;
    uint64_t seed;
    uint64_t offset;
};

void feed_file_path(uint64_t after, char path[IO_PATH_MAX]);
void feed_body_path(uint64_t id, char path[IO_PATH_MAX]);

/* Call feed_stream_close() after each of these four, whatever it returns. */

/* Opens a file to add to its `size` bytes. If those are none, it makes the file. */
MUST_CHECK int feed_file_extend(struct feed_stream *stream, struct engine_home home, uint64_t after,
                                struct feed_body body, uint64_t size);
MUST_CHECK int feed_body_create(struct feed_stream *stream, struct engine_home home, uint64_t id);
/* These verify the header, and return -ENOENT in silence. */
MUST_CHECK int feed_file_open(struct feed_stream *stream, struct engine_home home, uint64_t after,
                              struct feed_body *body);
MUST_CHECK int feed_body_open(struct feed_stream *stream, struct engine_home home, uint64_t id);
void feed_stream_close(struct feed_stream *stream);

/* `block` starts with FEED_BLOCK_HEADER spare bytes, which `size` counts. */
MUST_CHECK int feed_stream_write(struct feed_stream *stream, uint8_t *block, size_t size,
                                 uint64_t last);
/* Reads the next block, which must lie before `end`, into `block` with its header. */
MUST_CHECK int feed_stream_read(struct feed_stream *stream, uint64_t end, struct buffer *block,
                                uint64_t *last);

/* Reports damage, with the way out of it, and returns -EIO. */
int feed_damaged(struct io *io, const char *path, uint64_t offset, const char *reason);
