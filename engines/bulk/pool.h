/* The buffer pool: a fixed number of frames that cache the pages of `bulk/pages`.
 *
 * A pinned page stays in its frame. The pool does not order access to a page's bytes. The caller
 * has one writer at a time, and a latch that keeps readers out while that writer changes pages or
 * calls pool_provide_ids() or pool_free(). pool_try_pin() and pool_holds() need that latch shared,
 * unless the writer calls them. Everything else takes the pool's own mutex, which is never held
 * during I/O. */
#pragma once

#include "engines/bulk/page_map.h"
#include "engines/engine.h"

struct pool;

enum {
    POOL_FETCH_MAX = 128,
};

/* A page that is needed, and those that are likely to be needed next. */
struct pool_fetch {
    size_t count;
    uint32_t streak; /* how many pages the same pass has read before these */
    page_id ids[POOL_FETCH_MAX];
};

/* What the trees do, for pool_count(). */
enum pool_event {
    POOL_LOOKUP, /* a way from the root to a leaf */
    POOL_SPLIT,
    POOL_MERGE,
    POOL_EVENT_COUNT,
};

/* Opens the file and reads the page map from the rest of `checkpoint`. Creates it if that is NULL.
 */
MUST_CHECK int pool_open(struct engine_home home, uint64_t bytes,
                         struct checkpoint_reader *checkpoint, struct pool **out);
void pool_close(struct pool *pool);

/* Returns the page, or NULL if it would have to be read. Takes no lock. */
uint8_t *pool_try_pin(struct pool *pool, page_id id);
/* Reads the page if need be. Returns -ENOENT for an id that is not in use. */
MUST_CHECK int pool_pin(struct pool *pool, page_id id, uint8_t **page);
/* pool_pin() for the first page. If that has to be read, so are the others, as far as frames are at
 * hand; their failures are left to whoever needs them. */
MUST_CHECK int pool_fetch(struct pool *pool, const struct pool_fetch *fetch, uint8_t **page);
/* The most pages that one fetch should name. */
size_t pool_fetch_limit(const struct pool *pool);
/* Whether the page is in a frame, or on its way there. Takes no lock. */
bool pool_holds(struct pool *pool, page_id id);
void pool_unpin(struct pool *pool, uint8_t *page);
page_id pool_page_id(struct pool *pool, const uint8_t *page);
/* Reports a page that makes no sense where the tree found it, and returns -EIO. */
int pool_reject(struct pool *pool, page_id id, const char *reason);

/* The writer calls this before it changes a page that it has pinned. */
MUST_CHECK int pool_dirty(struct pool *pool, uint8_t *page);
/* Whether the page map has the memory for that many new pages; and the way to get it. */
bool pool_has_ids(struct pool *pool, size_t count);
MUST_CHECK int pool_provide_ids(struct pool *pool, size_t count);
/* Gives a new page, pinned, dirty and uninitialised. Needs the latch unless pool_has_ids(). */
MUST_CHECK int pool_new(struct pool *pool, uint8_t **page);
/* Unpins a page that the writer has made dirty, and gives up its id. */
void pool_free(struct pool *pool, uint8_t *page);
/* Makes sure that this many places are free. Returns -ENOSPC silently if the disk has no room. */
MUST_CHECK int pool_reserve(struct pool *pool, uint64_t places);
/* Whether these pinned pages can be made dirty without touching what the last pool_reserve() has
 * promised, or the last places of a full disk. */
bool pool_can_spare(struct pool *pool, uint8_t *const *pages, size_t count);
uint64_t pool_free_places(struct pool *pool);
/* The bytes of the pages that are in use. */
uint64_t pool_size(struct pool *pool);
/* For the writer, as engine_ops.trim(): cuts free places off the file's end until `kept` are left,
 * and moves pages away from there for the next time. */
MUST_CHECK int pool_trim(struct pool *pool, uint64_t kept);

/* As engine_ops.write_back(). */
MUST_CHECK int pool_write_back(struct pool *pool);

/* The steps of engine_ops. No page may be changing during the first. */
MUST_CHECK int pool_checkpoint_begin(struct pool *pool);
MUST_CHECK int pool_checkpoint_write(struct pool *pool, struct checkpoint_writer *file);
void pool_checkpoint_end(struct pool *pool, bool published);
uint64_t pool_checkpoint_cost(struct pool *pool);
/* Whether the file is about to grow although a checkpoint would free a large part of it. */
bool pool_wants_checkpoint(struct pool *pool);

int pool_failure(struct pool *pool);
void pool_note(struct pool *pool, enum pool_event event);
void pool_count(struct pool *pool, counter_visitor *visit, void *context);
