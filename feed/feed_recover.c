/* Finds the feed's files at a start, and cuts them back to the last checkpoint. */
#include <stdio.h>

#include "base/array.h"
#include "feed/feed_state.h"

enum {
    NAME_DIGITS = 16,
};

/* Whether the name is a number followed by `suffix`. */
static bool parse_name(const char *name, const char *suffix, uint64_t *number)
{
    if (strspn(name, "0123456789abcdef") != NAME_DIGITS || strcmp(name + NAME_DIGITS, suffix) != 0)
        return false;
    *number = strtoull(name, NULL, 16);
    return true;
}

static int note_folder(void *found, const char *name)
{
    *(bool *)found |= strcmp(name, FEED_FOLDER_NAME) == 0;
    return 0;
}

static int note_trusted_file(void *context, const char *name)
{
    struct feed *feed = context;
    uint64_t after;
    if (!parse_name(name, "", &after) || after >= feed->last)
        return 0;
    int error = ARRAY_RESERVE(feed->files, feed->file_capacity, feed->file_count + 1);
    if (!error)
        feed->files[feed->file_count++] = (struct feed_file){.after = after};
    return error;
}

static int compare_files(const void *a, const void *b)
{
    return compare_u64(&((const struct feed_file *)a)->after,
                       &((const struct feed_file *)b)->after);
}

/* Shortens `file->size` to the block that ends at `file->last`. */
static int find_end(struct feed_stream *stream, struct feed_file *file)
{
    struct buffer block = {0};
    uint64_t reached = file->after;
    int error = 0;
    while (!error && reached < file->last)
        error = feed_stream_read(stream, file->size, &block, &reached);
    buffer_free(&block);
    file->size = stream->offset;
    if (error || reached == file->last)
        return error;
    return feed_damaged(stream->file->io, stream->file->path, stream->offset,
                        "it does not fit the checkpoints");
}

static int inspect_file(struct feed *feed, size_t index)
{
    struct feed_file *file = &feed->files[index];
    bool is_newest = index + 1 == feed->file_count;
    struct feed_stream stream;
    file->last = is_newest ? feed->last : file[1].after;
    int error = feed_file_open(&stream, feed->options.home, file->after, &file->body);
    if (!error)
        error = io_size(stream.file, &file->size);
    if (!error && is_newest)
        error = find_end(&stream, file);
    feed_stream_close(&stream);
    feed->file_bytes += file->size + file->body.size;
    return error;
}

static int find_files(struct feed *feed)
{
    struct io *io = feed->options.home.io;
    bool has_folder = false;
    int error = io_list(io, engine_name(ENGINE_BULK), note_folder, &has_folder);
    if (!error && has_folder)
        error = io_list(io, FEED_FOLDER, note_trusted_file, feed);
    if (feed->file_count)
        qsort(feed->files, feed->file_count, sizeof *feed->files, compare_files);
    for (size_t i = 0; !error && i < feed->file_count; i++)
        error = inspect_file(feed, i);
    return error;
}

int feed_open(const struct feed_options *options, hot_time saved, struct feed **out)
{
    struct feed *feed = calloc(1, sizeof *feed);
    if (!feed)
        return -ENOMEM;
    feed->options = *options;
    feed->last = saved.tick;
    pthread_mutex_init(&feed->writing, NULL);
    pthread_mutex_init(&feed->mutex, NULL);
    list_init(&feed->written);
    list_init(&feed->waiting);
    int error = find_files(feed);
    if (error)
        feed_close(feed);
    else
        *out = feed;
    return error;
}

static int remove_if_untrusted(void *context, const char *name)
{
    struct feed *feed = context;
    char path[IO_PATH_MAX];
    uint64_t after;
    if (!parse_name(name, "", &after) || after < feed->last)
        return 0;
    feed_file_path(after, path);
    return feed_remove(feed, path);
}

static int cut_newest(struct feed *feed)
{
    const struct feed_file *file = &feed->files[feed->file_count - 1];
    struct feed_stream stream;
    uint64_t size = 0;
    int error = feed_file_extend(&stream, feed->options.home, file->after, file->body, file->size);
    if (!error)
        error = io_size(stream.file, &size);
    if (!error && size > file->size)
        error = io_resize(stream.file, file->size);
    feed_stream_close(&stream);
    return error;
}

int feed_begin_replay(struct feed *feed)
{
    struct io *io = feed->options.home.io;
    int error = io_make_folder(io, FEED_FOLDER);
    if (!error)
        error = io_sync_folder(io, engine_name(ENGINE_BULK));
    if (!error)
        error = io_list(io, FEED_FOLDER, remove_if_untrusted, feed);
    if (!error)
        error = io_sync_folder(io, FEED_FOLDER);
    if (!error && feed->file_count)
        error = cut_newest(feed);
    return error ? error : feed_upkeep(feed);
}

/* A body may have been dropped as too old while its commit was still in the log. */
int feed_replay(struct feed *feed, hot_time anchor, struct slice note)
{
    struct note_parts parts;
    struct feed_stream stream = {0};
    int error = note_decode(note, &parts) && parts.body.id
                    ? feed_body_open(&stream, feed->options.home, parts.body.id)
                    : 0;
    feed_stream_close(&stream);
    if (error && error != -ENOENT)
        return error;
    feed_add(feed, anchor, error ? slice_of(NULL, 0) : note);
    return feed_upkeep(feed);
}

/* A page with a body is sealed, and so has been written by now. */
static int remove_if_stray(void *context, const char *name)
{
    struct feed *feed = context;
    char path[IO_PATH_MAX];
    uint64_t id;
    if (!parse_name(name, FEED_BODY_SUFFIX, &id))
        return 0;
    for (size_t i = 0; i < feed->file_count; i++) {
        if (feed->files[i].body.id == id)
            return 0;
    }
    feed_body_path(id, path);
    return feed_remove(feed, path);
}

int feed_end_replay(struct feed *feed)
{
    return io_list(feed->options.home.io, FEED_FOLDER, remove_if_stray, feed);
}
