#include "engines/checkpoint_file.h"

#include "base/bytes.h"
#include "base/checksum.h"
#include "engines/file_header.h"

enum {
    FIELD_COUNT = 6,
    HEADER_SIZE = 32 + 8 * FIELD_COUNT,
    FRAME_HEADER = 12,
};

static const struct file_kind checkpoint_kind = {"tandemck", 1, FIELD_COUNT};
static const char *const final_paths[] = {"hot/checkpoint", "bulk/checkpoint"};
static const char *const draft_paths[] = {"hot/checkpoint.new", "bulk/checkpoint.new"};

int checkpoint_writer_open(struct checkpoint_writer *writer, struct engine_home home,
                           const struct checkpoint_mark *mark)
{
    *writer = (struct checkpoint_writer){.home = home, .offset = HEADER_SIZE};
    uint64_t fields[] = {mark->anchor.tick,     mark->time,       mark->serial,
                         mark->log_start.block, mark->other_time, mark->catalog_anchor.tick};
    uint8_t header[HEADER_SIZE];
    writer->seed = file_header_encode(header, &checkpoint_kind, home, fields);
    int error = io_open(home.io, draft_paths[home.kind], IO_CREATE | IO_TRUNCATE, &writer->file);
    return error ? error : io_write(writer->file, header, sizeof header, 0);
}

static int write_frame(struct checkpoint_writer *writer, struct slice contents)
{
    INVARIANT(contents.size <= CHECKPOINT_FRAME_MAX);
    writer->frame.size = 0;
    uint8_t *frame = buffer_extend(&writer->frame, FRAME_HEADER + contents.size);
    if (!frame)
        return -ENOMEM;
    slice_copy(put_u32(frame + 8, (uint32_t)contents.size), contents);
    uint64_t offset = writer->offset;
    put_u64(frame, checksum(slice_skip(buffer_slice(&writer->frame), 8), writer->seed + offset));
    writer->offset += writer->frame.size;
    int error = io_write(writer->file, frame, writer->frame.size, offset);
    /* If all of it went to the disk at the sync, every commit would wait behind that. */
    return error ? error : io_write_behind(writer->file, offset, writer->offset);
}

int checkpoint_writer_add(struct checkpoint_writer *writer, struct slice frame)
{
    return frame.size ? write_frame(writer, frame) : 0;
}

int checkpoint_writer_finish(struct checkpoint_writer *writer)
{
    int error = write_frame(writer, slice_of(NULL, 0));
    return error ? error : io_sync(writer->file);
}

int checkpoint_writer_publish(struct checkpoint_writer *writer)
{
    struct engine_home home = writer->home;
    io_close(writer->file);
    writer->file = NULL;
    int error = io_rename(home.io, draft_paths[home.kind], final_paths[home.kind]);
    return error ? error : io_sync_folder(home.io, engine_name(home.kind));
}

void checkpoint_writer_close(struct checkpoint_writer *writer)
{
    if (writer->file) {
        io_close(writer->file);
        checkpoint_remove_draft(writer->home);
    }
    buffer_free(&writer->frame);
}

void checkpoint_remove_draft(struct engine_home home)
{
    io_remove(home.io, draft_paths[home.kind]);
}

int checkpoint_reader_open(struct checkpoint_reader *reader, struct engine_home home)
{
    *reader = (struct checkpoint_reader){.offset = HEADER_SIZE};
    const char *path = final_paths[home.kind];
    uint8_t header[HEADER_SIZE];
    uint64_t fields[FIELD_COUNT];
    int error = file_open_required(home.io, path, IO_READ_ONLY, &reader->file);
    if (!error)
        error = io_read(reader->file, header, sizeof header, 0);
    if (!error)
        error = file_header_decode(header, &checkpoint_kind, home, path, fields);
    if (error)
        return error;
    reader->mark = (struct checkpoint_mark){{fields[0]}, fields[1], fields[2],
                                            {fields[3]}, fields[4], {fields[5]}};
    reader->seed = get_u64(header + HEADER_SIZE - 8);
    return 0;
}

static int frame_damaged(struct checkpoint_reader *reader, const char *reason)
{
    return io_damaged(reader->file->io, reader->file->path, reader->frame_offset, "%s", reason);
}

int checkpoint_reader_next(struct checkpoint_reader *reader, struct slice *frame)
{
    uint64_t offset = reader->frame_offset = reader->offset;
    uint8_t header[FRAME_HEADER];
    int error = io_read(reader->file, header, sizeof header, offset);
    if (error)
        return error;
    uint32_t size = get_u32(header + 8);
    if (size > CHECKPOINT_FRAME_MAX)
        return frame_damaged(reader, "a frame is too long");
    reader->frame.size = 0;
    uint8_t *summed = buffer_extend(&reader->frame, 4 + (size_t)size);
    if (!summed)
        return -ENOMEM;
    error = io_read(reader->file, summed, reader->frame.size, offset + 8);
    if (error)
        return error;
    if (get_u64(header) != checksum(buffer_slice(&reader->frame), reader->seed + offset))
        return frame_damaged(reader, "a frame's checksum is wrong");
    reader->offset += FRAME_HEADER + size;
    *frame = slice_of(summed + 4, size);
    return 0;
}

int checkpoint_reader_reject(struct checkpoint_reader *reader)
{
    return frame_damaged(reader, "a frame's contents make no sense");
}

void checkpoint_reader_close(struct checkpoint_reader *reader)
{
    io_close(reader->file);
    buffer_free(&reader->frame);
}
