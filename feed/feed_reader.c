#include "feed/feed_reader.h"

#include "feed/feed_state.h"

enum fetch_result {
    FETCHED_NOTHING,
    FETCHED,
    FETCH_FROM_FILE,
};

void feed_reader_init(struct feed_reader *reader, struct feed *feed, hot_time cursor)
{
    *reader = (struct feed_reader){.feed = feed, .cursor = cursor.tick, .fetched = cursor.tick};
}

void feed_reader_free(struct feed_reader *reader)
{
    buffer_free(&reader->block);
    buffer_free(&reader->body_block);
}

static const struct feed_page *find_page(const struct list *pages, uint64_t fetched)
{
    LIST_EACH(struct feed_page, page, pages, link) {
        if (fetched < page->last)
            return page->after <= fetched ? page : NULL;
    }
    return NULL;
}

static int copy_page(struct feed_reader *reader, const struct feed_page *page)
{
    size_t offset = reader->page_offset && reader->page_after == page->after ? reader->page_offset
                                                                             : FEED_BLOCK_HEADER;
    buffer_append(&reader->block, page->block + offset, page->size - offset);
    reader->entries = buffer_slice(&reader->block);
    reader->page_after = page->after;
    reader->page_offset = page->size;
    reader->fetched = page->last;
    return buffer_status(&reader->block) ? -ENOMEM : FETCHED;
}

/* Needs the mutex. Copies from memory, or else says which file to read. */
static int locate(struct feed_reader *reader, struct feed_file *file)
{
    const struct feed *feed = reader->feed;
    if (reader->fetched < feed_oldest_locked(feed))
        return -ERANGE;
    if (reader->fetched >= feed->last)
        return FETCHED_NOTHING;
    const struct feed_page *page = find_page(&feed->waiting, reader->fetched);
    if (!page)
        page = find_page(&feed->written, reader->fetched);
    if (page)
        return copy_page(reader, page);
    size_t index = 0;
    while (index < feed->file_count && feed->files[index].last <= reader->fetched)
        index++;
    INVARIANT(index < feed->file_count && feed->files[index].after <= reader->fetched);
    *file = feed->files[index];
    return FETCH_FROM_FILE;
}

/* For a file that is not there, and was needed for what follows `cursor`. */
static int explain_absence(struct feed *feed, uint64_t cursor, const char *path)
{
    return cursor < feed_oldest(feed).tick
               ? -ERANGE
               : feed_damaged(feed->options.home.io, path, 0, "the file is missing");
}

static int read_file(struct feed_reader *reader, const struct feed_file *file)
{
    struct feed_stream stream;
    struct feed_body body;
    uint64_t last = 0;
    int error = feed_file_open(&stream, reader->feed->options.home, file->after, &body);
    if (reader->file_offset && reader->file_after == file->after)
        stream.offset = reader->file_offset;
    while (!error && last <= reader->fetched)
        error = feed_stream_read(&stream, file->size, &reader->block, &last);
    feed_stream_close(&stream);
    if (error)
        return error;
    reader->entries = slice_skip(buffer_slice(&reader->block), FEED_BLOCK_HEADER);
    reader->file_after = file->after;
    reader->file_offset = stream.offset;
    reader->fetched = last;
    return FETCHED;
}

static int locate_locking(struct feed_reader *reader, struct feed_file *file)
{
    pthread_mutex_lock(&reader->feed->mutex);
    int status = locate(reader, file);
    pthread_mutex_unlock(&reader->feed->mutex);
    return status;
}

/* Returns FETCHED_NOTHING, FETCHED or an error. */
static int fetch(struct feed_reader *reader)
{
    struct feed_file file = {0};
    buffer_reset(&reader->block);
    int status = locate_locking(reader, &file);
    if (status == FETCH_FROM_FILE)
        status = read_file(reader, &file);
    if (status != -ENOENT)
        return status;
    char path[IO_PATH_MAX];
    feed_file_path(file.after, path);
    return explain_absence(reader->feed, reader->fetched, path);
}

int feed_reader_next(struct feed_reader *reader, hot_time durable, struct slice *preface)
{
    while (reader->cursor < durable.tick) {
        int status = reader->entries.size ? FETCHED : fetch(reader);
        if (status != FETCHED)
            return status;
        if (reader->entries.size == 0)
            continue;
        struct decoder decoder = {.rest = reader->entries};
        uint64_t anchor = take_varint(&decoder);
        if (!note_decode(take_slice(&decoder, take_varint(&decoder)), &reader->note))
            return feed_damaged(reader->feed->options.home.io, FEED_FOLDER, 0,
                                "an entry makes no sense");
        if (anchor > durable.tick)
            return 0;
        reader->entries = decoder.rest;
        if (anchor > reader->cursor) {
            reader->cursor = anchor;
            reader->body_offset = 0;
            *preface = reader->note.preface;
            return 1;
        }
    }
    return 0;
}

static int read_body(struct feed_reader *reader, struct slice *changes)
{
    struct feed_body body = reader->note.body;
    struct feed_stream stream;
    uint64_t unused;
    int error = feed_body_open(&stream, reader->feed->options.home, body.id);
    stream.offset = max_u64(stream.offset, reader->body_offset);
    if (!error)
        error = feed_stream_read(&stream, body.size, &reader->body_block, &unused);
    feed_stream_close(&stream);
    if (error == -ENOENT) {
        char path[IO_PATH_MAX];
        feed_body_path(body.id, path);
        return explain_absence(reader->feed, reader->cursor - 1, path);
    }
    if (error)
        return error;
    reader->body_offset = stream.offset;
    *changes = slice_skip(buffer_slice(&reader->body_block), FEED_BLOCK_HEADER);
    return 1;
}

int feed_reader_changes(struct feed_reader *reader, struct slice *changes)
{
    if (reader->body_offset < reader->note.body.size)
        return read_body(reader, changes);
    buffer_free(&reader->body_block);
    *changes = reader->note.changes;
    reader->note.changes.size = 0;
    return changes->size > 0;
}
