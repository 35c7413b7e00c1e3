/* What the source files of the feed share. */
#pragma once

#include <pthread.h>

#include "base/list.h"
#include "feed/feed.h"
#include "feed/feed_format.h"

/* A block in memory, with the notes of the commits from `after`, exclusive, to `last`. */
struct feed_page {
    struct list link;
    uint64_t after;
    uint64_t last;
    struct feed_body body; /* of its first note */
    bool sealed;           /* it changes no more */
    size_t size;           /* of `block`, with the header */
    size_t capacity;
    uint8_t block[];
};

struct feed_file {
    uint64_t after;
    uint64_t last;
    uint64_t size;
    struct feed_body body;
    bool unsynced;
    bool leaving; /* its removal has begun */
};

struct feed {
    struct feed_options options;

    /* Held for all changes of the files, and guards the next one. Taken before `mutex`. */
    pthread_mutex_t writing;
    bool folder_unsynced;

    pthread_mutex_t mutex; /* guards the rest, and is never held for I/O */
    uint64_t floor;        /* the note of this commit is lost, and so all before it are useless */
    uint64_t last;         /* the pages and files reach up to here */
    struct list written;   /* the newest pages that the files need no more, for readers */
    uint64_t written_bytes;
    struct list waiting; /* the pages after those */
    uint64_t waiting_bytes;
    /* Without a gap, oldest first. They change under both locks. */
    struct feed_file *files;
    size_t file_count;
    size_t file_capacity;
    uint64_t file_bytes; /* with their bodies */
};

static inline struct feed_page *feed_first_page(const struct list *pages)
{
    return list_element(pages, pages->next, offsetof(struct feed_page, link));
}

/* History is dropped a file at a time, so a file is this share of it. */
static inline uint64_t feed_file_target(const struct feed *feed)
{
    return min_u64(feed->options.keep_bytes / 8, 8 * MIB);
}

/* feed.c. These need the mutex. */
/* Gives up the history up to that commit. */
void feed_cut(struct feed *feed, uint64_t anchor);
uint64_t feed_oldest_locked(const struct feed *feed);
/* Moves the first waiting page to the written ones. */
void feed_retire_page(struct feed *feed);

/* feed_files.c */
/* Removes a file, of which it is no error if it is gone. */
MUST_CHECK int feed_remove(struct feed *feed, const char *path);
