#include "fs/tree/follower.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/quote.h"
#include "feed/feed_reader.h"
#include "fs/tree/notes.h"
#include "fs/tree/paths.h"

/* An exchange is told as three renames by way of this path, which nothing else can have. */
static const char swap_path[] = ".swap";

struct follower {
    struct manager *manager;
    struct feed_reader reader;
    int error;

    /* The commit that is being told. */
    bool in_commit;
    bool has_told;
    uint64_t change_count; /* so far */
    uint64_t told_before;  /* so many of its changes were told before the store was opened again */
    char cursor[24];       /* with a blank after it */
    struct slice changes;
    struct paths paths;
    struct buffer path[2];
};

/* A spot of a change, as the reader knows it. */
struct seen_spot {
    uint64_t parent;
    struct slice name;
    uint64_t folder_ino;
    bool visible;
    struct slice path;
};

int follower_open(struct manager *manager, const struct caller *caller, struct follower **out)
{
    struct follower *follower = *out = calloc(1, sizeof *follower);
    if (!follower)
        return -ENOMEM;
    follower->manager = manager;
    follower->paths.caller = caller;
    feed_reader_init(&follower->reader, manager->feed, manager_acknowledged(manager));
    return 0;
}

void follower_close(struct follower *follower)
{
    if (!follower)
        return;
    feed_reader_free(&follower->reader);
    paths_free(&follower->paths);
    for (size_t i = 0; i < COUNT_OF(follower->path); i++)
        buffer_free(&follower->path[i]);
    free(follower);
}

int follower_seek(struct follower *follower, hot_time cursor)
{
    struct manager *manager = follower->manager;
    feed_reader_free(&follower->reader);
    feed_reader_init(&follower->reader, manager->feed, cursor);
    follower->in_commit = false;
    follower->told_before = 0;
    bool is_kept = feed_oldest(manager->feed).tick <= cursor.tick &&
                   cursor.tick <= manager_acknowledged(manager).tick;
    return follower->error = is_kept ? 0 : -ERANGE;
}

void follower_reopen(struct follower *follower)
{
    uint64_t told =
        max_u64(follower->told_before, follower->in_commit ? follower->change_count : 0);
    if (!follower->error &&
        follower_seek(follower, (hot_time){follower->reader.cursor - follower->in_commit}) == 0)
        follower->told_before = told;
}

static void tell(struct follower *follower, struct buffer *text, const char *verb,
                 struct slice path, struct slice second_path)
{
    buffer_append_text(text, follower->cursor);
    buffer_append_text(text, verb);
    struct slice paths[] = {path, second_path};
    for (size_t i = 0; i < COUNT_OF(paths) && paths[i].size; i++) {
        buffer_append_byte(text, ' ');
        quote_append(text, paths[i]);
    }
    buffer_append_byte(text, '\n');
    follower->has_told = true;
}

static void tell_put(struct follower *follower, struct buffer *text, const struct seen_spot *spot,
                     uint64_t folder_ino)
{
    if (spot->visible)
        tell(follower, text, folder_ino ? "mkdir" : "put", spot->path, slice_of(NULL, 0));
}

static void tell_del(struct follower *follower, struct buffer *text, const struct seen_spot *spot)
{
    if (spot->visible)
        tell(follower, text, spot->folder_ino ? "rmdir" : "del", spot->path, slice_of(NULL, 0));
}

/* Whoever sees only one end of a rename sees something go, or come. */
static void tell_move(struct follower *follower, struct buffer *text, const struct seen_spot *from,
                      const struct seen_spot *to, bool swaps)
{
    if (!from->visible || !to->visible) {
        tell_del(follower, text, from);
        if (swaps) {
            tell_del(follower, text, to);
            tell_put(follower, text, from, to->folder_ino);
        }
        tell_put(follower, text, to, from->folder_ino);
    } else if (swaps) {
        tell(follower, text, "mv", from->path, slice_text(swap_path));
        tell(follower, text, "mv", to->path, from->path);
        tell(follower, text, "mv", slice_text(swap_path), to->path);
    } else {
        tell(follower, text, "mv", from->path, to->path);
    }
}

static int take_spot(struct follower *follower, struct decoder *decoder, struct buffer *path,
                     struct seen_spot *spot)
{
    spot->parent = take_varint(decoder);
    spot->name = take_slice(decoder, take_varint(decoder));
    spot->folder_ino = take_varint(decoder);
    if (decoder->failed || spot->name.size == 0)
        return -EBADMSG;
    buffer_reset(path);
    int status = paths_append(&follower->paths, spot->parent, path);
    buffer_append_slice(path, spot->name);
    spot->visible = status > 0;
    spot->path = buffer_slice(path);
    return status < 0 ? status : buffer_status(path);
}

static int place(struct follower *follower, uint64_t folder_ino, const struct seen_spot *spot)
{
    return folder_ino ? paths_place(&follower->paths, folder_ino, spot->parent, spot->name) : 0;
}

static int tell_change(struct follower *follower, struct buffer *text)
{
    struct decoder decoder = {.rest = follower->changes};
    struct seen_spot first = {0}, second = {0};
    uint8_t verb = take_byte(&decoder);
    int error = take_spot(follower, &decoder, &follower->path[0], &first);
    if (!error && (verb == NOTED_MOVE || verb == NOTED_SWAP))
        error = take_spot(follower, &decoder, &follower->path[1], &second);
    if (error)
        return error;
    follower->changes = decoder.rest;
    switch (verb) {
    case NOTED_PUT:
        tell_put(follower, text, &first, first.folder_ino);
        return place(follower, first.folder_ino, &first);
    case NOTED_DEL:
        tell_del(follower, text, &first);
        return 0;
    case NOTED_MOVE:
    case NOTED_SWAP:
        tell_move(follower, text, &first, &second, verb == NOTED_SWAP);
        error = verb == NOTED_SWAP ? place(follower, second.folder_ino, &first) : 0;
        return error ? error : place(follower, first.folder_ino, &second);
    default:
        return -EBADMSG;
    }
}

static int begin_commit(struct follower *follower)
{
    struct slice preface;
    int status = feed_reader_next(&follower->reader, manager_durable(follower->manager), &preface);
    /* A store that has failed commits no more, so nobody should wait for it to. */
    if (status <= 0)
        return status ? status : pipeline_has_failed(&follower->manager->pipeline) ? -EIO : 0;
    snprintf(follower->cursor, sizeof follower->cursor, "%" PRIu64 " ", follower->reader.cursor);
    follower->in_commit = true;
    follower->has_told = false;
    follower->changes.size = follower->change_count = 0;
    int error = paths_load(&follower->paths, preface);
    return error ? error : 1;
}

/* Returns 1, 0 if there is nothing to do, or an error. */
static int step(struct follower *follower, struct buffer *text)
{
    if (!follower->in_commit)
        return begin_commit(follower);
    if (follower->changes.size) {
        size_t size = text->size;
        int error = tell_change(follower, text);
        if (++follower->change_count <= follower->told_before)
            text->size = size;
        return error ? error : 1;
    }
    int status = feed_reader_changes(&follower->reader, &follower->changes);
    if (status != 0)
        return status;
    if (follower->has_told)
        tell(follower, text, "commit", slice_of(NULL, 0), slice_of(NULL, 0));
    follower->in_commit = false;
    follower->told_before = 0;
    return 1;
}

int follower_read(struct follower *follower, struct buffer *text, size_t wanted)
{
    for (int status = 1; status > 0 && !follower->error && text->size < wanted;) {
        size_t whole = text->size;
        status = step(follower, text);
        if (status == -EBADMSG)
            status = feed_damaged(follower->manager->io, FEED_FOLDER, 0, "a note makes no sense");
        follower->error = status < 0 ? status : buffer_status(text);
        if (follower->error)
            text->size = whole;
    }
    return follower->error;
}
