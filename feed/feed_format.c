#include "feed/feed_format.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/checksum.h"
#include "engines/file_header.h"

enum {
    HEADER_MAX = 56,
};

static const struct file_kind file_kind = {"tandemfd", 1, 3};
static const struct file_kind body_kind = {"tandembd", 1, 1};

void note_encode(struct buffer *out, const struct note_parts *parts)
{
    uint8_t start[1 + 3 * VARINT_MAX] = {NOTE_KEPT};
    uint8_t *end = put_varint(put_varint(start + 1, parts->body.id), parts->body.size);
    buffer_append(out, start, put_varint(end, parts->preface.size) - start);
    buffer_append_slice(out, parts->preface);
    buffer_append_slice(out, parts->changes);
}

bool note_decode(struct slice bytes, struct note_parts *parts)
{
    struct decoder decoder = {.rest = bytes};
    bool kept = take_byte(&decoder) == NOTE_KEPT;
    parts->body.id = take_varint(&decoder);
    parts->body.size = take_varint(&decoder);
    parts->preface = take_slice(&decoder, take_varint(&decoder));
    parts->changes = decoder.rest;
    return kept && !decoder.failed;
}

void feed_file_path(uint64_t after, char path[IO_PATH_MAX])
{
    snprintf(path, IO_PATH_MAX, FEED_FOLDER "/%016" PRIx64, after);
}

void feed_body_path(uint64_t id, char path[IO_PATH_MAX])
{
    snprintf(path, IO_PATH_MAX, FEED_FOLDER "/%016" PRIx64 FEED_BODY_SUFFIX, id);
}

int feed_damaged(struct io *io, const char *path, uint64_t offset, const char *reason)
{
    report(&io->reporter, REPORT_ERROR,
           "%s/%s is damaged at offset %" PRIu64 ": %s; remove " FEED_FOLDER
           " while the store is unmounted, which loses only the history in .changes",
           io->root, path, offset, reason);
    return -EIO;
}

static int open_for_writing(struct feed_stream *stream, struct engine_home home, const char *path,
                            const struct file_kind *kind, const uint64_t *fields, uint64_t size)
{
    uint8_t header[HEADER_MAX];
    *stream = (struct feed_stream){
        .seed = file_header_encode(header, kind, home, fields),
        .offset = size ? size : file_header_size(kind),
    };
    if (size)
        return file_open_required(home.io, path, 0, &stream->file);
    int error = io_open(home.io, path, IO_CREATE | IO_TRUNCATE, &stream->file);
    return error ? error : io_write(stream->file, header, stream->offset, 0);
}

int feed_file_extend(struct feed_stream *stream, struct engine_home home, uint64_t after,
                     struct feed_body body, uint64_t size)
{
    char path[IO_PATH_MAX];
    feed_file_path(after, path);
    return open_for_writing(stream, home, path, &file_kind, (uint64_t[]){after, body.id, body.size},
                            size);
}

int feed_body_create(struct feed_stream *stream, struct engine_home home, uint64_t id)
{
    char path[IO_PATH_MAX];
    feed_body_path(id, path);
    return open_for_writing(stream, home, path, &body_kind, &id, 0);
}

/* The first field must be `number`. */
static int open_for_reading(struct feed_stream *stream, struct engine_home home, const char *path,
                            const struct file_kind *kind, uint64_t number, uint64_t *fields)
{
    uint8_t header[HEADER_MAX];
    *stream = (struct feed_stream){.offset = file_header_size(kind)};
    int error = io_open(home.io, path, IO_READ_ONLY, &stream->file);
    if (!error)
        error = io_read(stream->file, header, stream->offset, 0);
    if (!error)
        error = file_header_decode(header, kind, home, path, fields);
    if (error)
        return error;
    stream->seed = get_u64(header + stream->offset - 8);
    return fields[0] == number ? 0 : feed_damaged(home.io, path, 24, "it had another name");
}

int feed_file_open(struct feed_stream *stream, struct engine_home home, uint64_t after,
                   struct feed_body *body)
{
    char path[IO_PATH_MAX];
    uint64_t fields[3] = {0};
    feed_file_path(after, path);
    int error = open_for_reading(stream, home, path, &file_kind, after, fields);
    *body = (struct feed_body){fields[1], fields[2]};
    return error;
}

int feed_body_open(struct feed_stream *stream, struct engine_home home, uint64_t id)
{
    char path[IO_PATH_MAX];
    uint64_t field = 0;
    feed_body_path(id, path);
    return open_for_reading(stream, home, path, &body_kind, id, &field);
}

void feed_stream_close(struct feed_stream *stream)
{
    io_close(stream->file);
    stream->file = NULL;
}

static uint64_t block_checksum(const struct feed_stream *stream, const uint8_t *block, size_t size)
{
    return checksum(slice_of(block + 8, size - 8), stream->seed + stream->offset);
}

int feed_stream_write(struct feed_stream *stream, uint8_t *block, size_t size, uint64_t last)
{
    INVARIANT(size <= UINT32_MAX);
    put_u64(put_u32(block + 8, (uint32_t)(size - FEED_BLOCK_HEADER)), last);
    put_u64(block, block_checksum(stream, block, size));
    int error = io_write(stream->file, block, size, stream->offset);
    /* A megabyte at a time, so that the sync finds little to do. */
    uint64_t from = stream->offset / MIB * MIB, until = (stream->offset + size) / MIB * MIB;
    if (!error && from < until)
        error = io_write_behind(stream->file, from, until);
    stream->offset += error ? 0 : size;
    return error;
}

static int read_more(struct feed_stream *stream, uint64_t end, struct buffer *block, size_t size)
{
    uint64_t offset = stream->offset + block->size;
    if (offset + size > end)
        return feed_damaged(stream->file->io, stream->file->path, stream->offset,
                            "changes are missing from here on");
    uint8_t *target = buffer_extend(block, size);
    if (!target)
        return -ENOMEM;
    return size ? io_read(stream->file, target, size, offset) : 0;
}

int feed_stream_read(struct feed_stream *stream, uint64_t end, struct buffer *block, uint64_t *last)
{
    block->size = 0;
    int error = read_more(stream, end, block, FEED_BLOCK_HEADER);
    if (!error)
        error = read_more(stream, end, block, get_u32(block->data + 8));
    if (error)
        return error;
    if (get_u64(block->data) != block_checksum(stream, block->data, block->size))
        return feed_damaged(stream->file->io, stream->file->path, stream->offset,
                            "a block's checksum is wrong");
    *last = get_u64(block->data + 12);
    stream->offset += block->size;
    return 0;
}
