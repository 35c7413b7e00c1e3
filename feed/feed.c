/* The feed's newest part, which is in memory. */
#include <stdlib.h>

#include "feed/feed_state.h"

#define PAGE_TARGET (64 * KIB)
#define WRITTEN_MAX MIB
/* Only files that cannot be written let this much gather. */
#define WAITING_MAX (128 * MIB)

bool feed_is_on(const struct feed *feed)
{
    return feed->options.keep_bytes > 0;
}

static struct feed_page *open_page(struct feed *feed)
{
    struct feed_page *page =
        list_element(&feed->waiting, feed->waiting.previous, offsetof(struct feed_page, link));
    return page && !page->sealed ? page : NULL;
}

static void seal(struct feed *feed)
{
    struct feed_page *page = open_page(feed);
    if (page)
        page->sealed = true;
}

void feed_cut(struct feed *feed, uint64_t anchor)
{
    feed->floor = max_u64(feed->floor, anchor);
    feed->last = max_u64(feed->last, anchor);
    struct feed_page *page = open_page(feed);
    if (page && page->after < anchor)
        page->sealed = true;
}

static struct feed_page *add_page(struct feed *feed, size_t room, struct feed_body body)
{
    size_t capacity = FEED_BLOCK_HEADER + room;
    struct feed_page *page =
        feed->waiting_bytes < WAITING_MAX ? malloc(sizeof *page + capacity) : NULL;
    if (!page)
        return NULL;
    seal(feed);
    *page = (struct feed_page){.after = feed->last,
                               .last = feed->last,
                               .body = body,
                               .size = FEED_BLOCK_HEADER,
                               .capacity = capacity};
    list_append(&feed->waiting, &page->link);
    feed->waiting_bytes += capacity;
    return page;
}

static struct feed_page *page_for(struct feed *feed, struct slice note)
{
    struct note_parts parts;
    if (!note_decode(note, &parts))
        return NULL;
    struct feed_page *page = open_page(feed);
    size_t size = FEED_ENTRY_HEADER_MAX + note.size;
    if (page && !parts.body.id && size <= page->capacity - page->size)
        return page;
    return add_page(feed, max_u64(size, min_u64(PAGE_TARGET, feed_file_target(feed))), parts.body);
}

/* A body that finds no page stays on the disk until the next start. */
void feed_add(struct feed *feed, hot_time anchor, struct slice note)
{
    if (!feed_is_on(feed))
        return;
    pthread_mutex_lock(&feed->mutex);
    struct feed_page *page = page_for(feed, note);
    if (page) {
        uint8_t *end = put_varint(put_varint(page->block + page->size, anchor.tick), note.size);
        page->size = slice_copy(end, note) - page->block;
        page->last = feed->last = anchor.tick;
        /* A body counts against what is kept only once its page is written. */
        page->sealed = page->body.id != 0;
    } else {
        feed_cut(feed, anchor.tick);
    }
    pthread_mutex_unlock(&feed->mutex);
}

/* A block must end at the very anchor, so that recovery can tell a whole feed from a short one. */
int feed_mark(struct feed *feed, hot_time anchor)
{
    if (!feed_is_on(feed))
        return 0;
    pthread_mutex_lock(&feed->mutex);
    struct feed_page *page = open_page(feed);
    if (!page && feed->last < anchor.tick)
        page = add_page(feed, 0, (struct feed_body){0});
    if (page) {
        page->last = feed->last = anchor.tick;
        page->sealed = true;
    }
    int error = feed->last < anchor.tick ? -ENOMEM : 0;
    pthread_mutex_unlock(&feed->mutex);
    return error;
}

void feed_retire_page(struct feed *feed)
{
    struct feed_page *page = feed_first_page(&feed->waiting);
    list_remove(&page->link);
    feed->waiting_bytes -= page->capacity;
    list_append(&feed->written, &page->link);
    feed->written_bytes += page->capacity;
    LIST_EACH(struct feed_page, oldest, &feed->written, link) {
        if (feed->written_bytes - oldest->capacity < min_u64(WRITTEN_MAX, feed_file_target(feed)))
            break;
        feed->written_bytes -= oldest->capacity;
        list_remove(&oldest->link);
        free(oldest);
    }
}

uint64_t feed_oldest_locked(const struct feed *feed)
{
    const struct feed_page *page =
        feed_first_page(list_empty(&feed->written) ? &feed->waiting : &feed->written);
    uint64_t oldest = page ? page->after : feed->last;
    size_t first = feed->file_count && feed->files[0].leaving;
    if (first < feed->file_count)
        oldest = min_u64(oldest, feed->files[first].after);
    return max_u64(oldest, feed->floor);
}

hot_time feed_oldest(struct feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    hot_time oldest = {feed_oldest_locked(feed)};
    pthread_mutex_unlock(&feed->mutex);
    return oldest;
}

void feed_count(struct feed *feed, counter_visitor *visit, void *context)
{
    pthread_mutex_lock(&feed->mutex);
    uint64_t oldest = feed_oldest_locked(feed), bytes = feed->file_bytes;
    pthread_mutex_unlock(&feed->mutex);
    visit(context, "changes.oldest", oldest);
    visit(context, "changes.bytes", bytes);
}

void feed_close(struct feed *feed)
{
    if (!feed)
        return;
    list_move_all(&feed->written, &feed->waiting);
    LIST_EACH(struct feed_page, page, &feed->written, link)
        free(page);
    free(feed->files);
    free(feed);
}
