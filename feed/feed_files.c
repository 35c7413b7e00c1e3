/* Writes the feed's pages to files, and removes the oldest. Pages need not be durable commits yet:
 * no reader goes beyond those, and recovery does not trust what follows the last checkpoint. */
#include "base/array.h"
#include "feed/feed_state.h"

/* What the feed leaves of the disk. Logs and checkpoints need it more. */
#define DISK_SPARED (4 * MIB)

int feed_remove(struct feed *feed, const char *path)
{
    int error = io_remove(feed->options.home.io, path);
    return error == -ENOENT ? 0 : error;
}

/* `last` is at or after the commit that the body belongs to. */
static int drop_body(struct feed *feed, struct feed_body body, uint64_t last)
{
    if (!body.id)
        return 0;
    pthread_mutex_lock(&feed->mutex);
    feed_cut(feed, last);
    pthread_mutex_unlock(&feed->mutex);
    char path[IO_PATH_MAX];
    feed_body_path(body.id, path);
    return feed_remove(feed, path);
}

static int sync_folder(struct feed *feed)
{
    int error = io_sync_folder(feed->options.home.io, FEED_FOLDER);
    feed->folder_unsynced &= error != 0;
    return error;
}

/* Each removal is durable before the next, so that a crash leaves no gap between files. */
static int drop_oldest(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    feed->files[0].leaving = true;
    struct feed_file file = feed->files[0];
    pthread_mutex_unlock(&feed->mutex);
    char path[IO_PATH_MAX];
    feed_file_path(file.after, path);
    int error = feed_remove(feed, path);
    if (!error)
        error = sync_folder(feed);
    if (!error && file.size)
        error = drop_body(feed, file.body, file.last);
    if (error)
        return error;
    pthread_mutex_lock(&feed->mutex);
    feed->file_bytes -= file.size + file.body.size;
    memmove(feed->files, feed->files + 1, --feed->file_count * sizeof file);
    pthread_mutex_unlock(&feed->mutex);
    return 0;
}

static int drop_all(struct feed *feed)
{
    int error = 0;
    while (!error && feed->file_count)
        error = drop_oldest(feed);
    return error;
}

static uint64_t floor_of(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    uint64_t floor = feed->floor;
    pthread_mutex_unlock(&feed->mutex);
    return floor;
}

static bool is_oldest_due(struct feed *feed)
{
    const struct feed_file *oldest = &feed->files[0];
    return oldest->leaving || oldest->after < floor_of(feed) ||
           feed->file_bytes - oldest->size - oldest->body.size >= feed->options.keep_bytes;
}

static int drop_due(struct feed *feed)
{
    int error = 0;
    while (!error && feed->file_count && is_oldest_due(feed))
        error = drop_oldest(feed);
    return error;
}

static int make_room(struct feed *feed, uint64_t bytes)
{
    for (;;) {
        uint64_t available = 0;
        int error = io_available(feed->options.home.io, &available);
        if (error || available >= bytes + DISK_SPARED)
            return error;
        error = feed->file_count ? drop_oldest(feed) : -ENOSPC;
        if (error)
            return error;
    }
}

/* Makes the newest file one that the page may go to. An empty one is left from an earlier try. */
static int provide_file(struct feed *feed, const struct feed_page *page)
{
    const struct feed_file *newest = feed->file_count ? &feed->files[feed->file_count - 1] : NULL;
    if (newest && (newest->size == 0 || (!page->body.id && newest->size < feed_file_target(feed))))
        return 0;
    pthread_mutex_lock(&feed->mutex);
    int error = ARRAY_RESERVE(feed->files, feed->file_capacity, feed->file_count + 1);
    if (!error) {
        feed->files[feed->file_count++] =
            (struct feed_file){.after = page->after, .last = page->after, .body = page->body};
        feed->file_bytes += page->body.size;
    }
    pthread_mutex_unlock(&feed->mutex);
    feed->folder_unsynced = true;
    return error;
}

static int append(struct feed *feed, struct feed_page *page)
{
    bool follows = !feed->file_count || feed->files[feed->file_count - 1].last == page->after;
    int error = follows ? 0 : drop_all(feed);
    if (!error)
        error = make_room(feed, page->size);
    if (!error)
        error = provide_file(feed, page);
    if (error)
        return error;
    struct feed_file *file = &feed->files[feed->file_count - 1];
    struct feed_stream stream;
    error = feed_file_extend(&stream, feed->options.home, file->after, file->body, file->size);
    if (!error)
        error = feed_stream_write(&stream, page->block, page->size, page->last);
    feed_stream_close(&stream);
    if (error)
        return error;
    pthread_mutex_lock(&feed->mutex);
    feed->file_bytes += stream.offset - file->size;
    file->size = stream.offset;
    file->last = page->last;
    file->unsynced = true;
    pthread_mutex_unlock(&feed->mutex);
    return 0;
}

static bool lacks_disk(int error)
{
    return error == -ENOSPC || error == -EFBIG;
}

/* On a full disk the pages in memory are all the history there is. */
static int write_page(struct feed *feed, struct feed_page *page)
{
    if (page->after < floor_of(feed))
        return drop_body(feed, page->body, page->last);
    int error = append(feed, page);
    if (!lacks_disk(error))
        return error;
    error = drop_all(feed);
    return error ? error : drop_body(feed, page->body, page->last);
}

/* Later pages are left for the next time, or a busy store would keep it here for ever. */
static int write_sealed(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    uint64_t until = feed->last;
    pthread_mutex_unlock(&feed->mutex);
    for (;;) {
        int error = drop_due(feed);
        pthread_mutex_lock(&feed->mutex);
        struct feed_page *page = feed_first_page(&feed->waiting);
        bool is_ready = page && page->sealed && page->last <= until;
        pthread_mutex_unlock(&feed->mutex);
        if (!error && is_ready)
            error = write_page(feed, page);
        if (error || !is_ready)
            return error;
        pthread_mutex_lock(&feed->mutex);
        feed_retire_page(feed);
        pthread_mutex_unlock(&feed->mutex);
    }
}

int feed_upkeep(struct feed *feed)
{
    pthread_mutex_lock(&feed->writing);
    int error = write_sealed(feed);
    pthread_mutex_unlock(&feed->writing);
    return error;
}

static int sync_file(struct feed *feed, struct feed_file *file)
{
    struct feed_stream stream;
    int error = feed_file_extend(&stream, feed->options.home, file->after, file->body, file->size);
    if (!error)
        error = io_sync(stream.file);
    feed_stream_close(&stream);
    pthread_mutex_lock(&feed->mutex);
    file->unsynced = error != 0;
    pthread_mutex_unlock(&feed->mutex);
    return error;
}

int feed_save(struct feed *feed)
{
    pthread_mutex_lock(&feed->writing);
    int error = write_sealed(feed);
    for (size_t i = 0; !error && i < feed->file_count; i++)
        error = feed->files[i].unsynced ? sync_file(feed, &feed->files[i]) : 0;
    if (lacks_disk(error))
        error = drop_all(feed);
    if (!error && feed->folder_unsynced)
        error = sync_folder(feed);
    pthread_mutex_unlock(&feed->writing);
    return error;
}
