#include "feed/note.h"

#include "feed/feed_state.h"

/* The last of the disk is left to what has no other place. */
#define DISK_SPARED (16 * MIB)

enum {
    /* So many times the usual size may stay in memory while the disk takes no body. */
    UNFILED_FACTOR = 16,
};

void note_init(struct note *note, struct feed *feed)
{
    *note = (struct note){
        .feed = feed, .lost = !feed_is_on(feed), .block_max = feed->options.note_bytes};
}

static void remove_body(struct note *note)
{
    feed_stream_close(&note->stream);
    if (note->body.id) {
        char path[IO_PATH_MAX];
        feed_body_path(note->body.id, path);
        /* One that stays is a stray, which the next start removes. */
        io_remove(note->feed->options.home.io, path);
    }
    note->body = (struct feed_body){0};
}

void note_free(struct note *note)
{
    remove_body(note);
    buffer_free(&note->block);
    buffer_free(&note->whole);
}

void note_lose(struct note *note)
{
    note_free(note);
    note->last_size = 0;
    note->lost = true;
}

static int extend_body(struct note *note)
{
    const struct feed_options *options = &note->feed->options;
    uint64_t available = 0;
    int error = io_available(options->home.io, &available);
    if (!error && available < note->block.size + DISK_SPARED)
        error = -ENOSPC;
    if (!error && !note->body.id) {
        note->body.id = ++*options->serial;
        error = feed_body_create(&note->stream, options->home, note->body.id);
    }
    if (!error)
        error = feed_stream_write(&note->stream, note->block.data, note->block.size, 0);
    if (!error)
        note->body.size = note->stream.offset;
    else if (!note->body.size)
        remove_body(note);
    return error;
}

static int file_changes(struct note *note)
{
    uint64_t usual = note->feed->options.note_bytes;
    int error = extend_body(note);
    if (!error) {
        note->block.size = note->last_size = 0;
        note->block_max = usual;
    } else if (note->block_max < UNFILED_FACTOR * usual) {
        note->block_max *= 2;
    } else {
        note_lose(note);
    }
    return io_is_shortage(error) ? 0 : error;
}

int note_add(struct note *note, struct slice change)
{
    int error = note->block.size >= note->block_max ? file_changes(note) : 0;
    if (error || note->lost)
        return error;
    if (note->block.size == 0)
        buffer_extend(&note->block, FEED_BLOCK_HEADER);
    buffer_append_slice(&note->block, change);
    error = buffer_status(&note->block);
    note->last_size = error ? 0 : change.size;
    return error;
}

bool note_ends_with(const struct note *note, struct slice change)
{
    size_t start = note->block.size - note->last_size;
    return slice_equal(slice_skip(buffer_slice(&note->block), start), change);
}

int note_sync(struct note *note)
{
    if (!note->stream.file)
        return 0;
    int error = io_sync(note->stream.file);
    feed_stream_close(&note->stream);
    if (!error)
        error = io_sync_folder(note->feed->options.home.io, FEED_FOLDER);
    if (error)
        note_lose(note);
    return io_is_shortage(error) ? 0 : error;
}

int note_finish(struct note *note, struct slice preface)
{
    if (note->lost)
        return 0;
    size_t header = min_u64(FEED_BLOCK_HEADER, note->block.size);
    struct slice changes = slice_skip(buffer_slice(&note->block), header);
    note_encode(&note->whole, &(struct note_parts){note->body, preface, changes});
    return buffer_status(&note->block) ? -ENOMEM : buffer_status(&note->whole);
}

struct slice note_bytes(const struct note *note)
{
    static const uint8_t lost = NOTE_LOST;
    return note->lost ? slice_of(&lost, 1) : buffer_slice(&note->whole);
}

void note_publish(struct note *note, hot_time anchor)
{
    feed_add(note->feed, anchor, note_bytes(note));
    note->body = (struct feed_body){0};
}
