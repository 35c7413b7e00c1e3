/* The file `ENGINE/checkpoint`: a mark, then frames whose contents are the engine's own affair.
 * It is written under another name and renamed, so it is whole or absent.
 *
 *   header  "tandemck", u32 version, u32 engine, u64 store id, u64 anchor, u64 time, u64 serial,
 *           u64 log start, u64 other time, u64 catalog anchor, u64 checksum of the bytes before it
 *   frame   u64 checksum of the rest, seeded with the header's checksum plus the frame's offset;
 *           u32 size; the bytes
 *
 * An empty frame ends the file. */
#pragma once

#include "base/buffer.h"
#include "base/io.h"
#include "engines/times.h"

enum {
    CHECKPOINT_FRAME_MAX = 1024 * 1024,
};

struct checkpoint_writer {
    struct engine_home home;
    struct io_file *file;
    uint64_t offset;
    uint64_t seed;
    struct buffer frame;
};

/* Call checkpoint_writer_close() afterwards, whatever this returns. */
MUST_CHECK int checkpoint_writer_open(struct checkpoint_writer *writer, struct engine_home home,
                                      const struct checkpoint_mark *mark);
/* Skips an empty frame. */
MUST_CHECK int checkpoint_writer_add(struct checkpoint_writer *writer, struct slice frame);
/* Ends the file and makes its bytes durable. A failure up to here leaves the last checkpoint. */
MUST_CHECK int checkpoint_writer_finish(struct checkpoint_writer *writer);
/* Replaces the last checkpoint. After a failure either one may be what a restart finds. */
MUST_CHECK int checkpoint_writer_publish(struct checkpoint_writer *writer);
/* Removes the file unless it was published. */
void checkpoint_writer_close(struct checkpoint_writer *writer);
/* Removes the file of a writer that a crash has ended, if there is one. */
void checkpoint_remove_draft(struct engine_home home);

struct checkpoint_reader {
    struct io_file *file;
    struct checkpoint_mark mark;
    uint64_t offset;
    uint64_t frame_offset;
    uint64_t seed;
    struct buffer frame;
};

/* Call checkpoint_reader_close() afterwards, whatever this returns. */
MUST_CHECK int checkpoint_reader_open(struct checkpoint_reader *reader, struct engine_home home);
/* Gives the next frame, which lasts until the next call. It is empty at the end. */
MUST_CHECK int checkpoint_reader_next(struct checkpoint_reader *reader, struct slice *frame);
/* Reports that the last frame makes no sense to its engine, and returns -EIO. */
int checkpoint_reader_reject(struct checkpoint_reader *reader);
void checkpoint_reader_close(struct checkpoint_reader *reader);
