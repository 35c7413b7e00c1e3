/* The new store that a salvage fills, in commits of bounded size, with the list of what is lost.
 *
 * At the first loss it gets a table `lost+found`, or `lost+found.N` if that name is taken. That
 * holds the list as the record `list`, and whatever has no place of its own. */
#pragma once

#include "check/check.h"
#include "fs/tree/tree.h"
#include "recovery/store.h"

struct refuge {
    const struct check_options *options;
    struct check_result *result;
    struct store *store;
    struct tree tree; /* always open; refuge_pace() may replace its transaction */
    uint64_t unpaced_bytes;
    uint64_t commits;

    struct folder lost_found; /* zero until it is needed */
    struct buffer line;       /* the start of the next loss's line */
    struct buffer unsaved;    /* lines that are not in `list` yet */
    struct entry list;
};

/* Creates a store on `io`. Call refuge_close() afterwards, whatever this returns. */
MUST_CHECK int refuge_open(struct refuge *refuge, struct io *io,
                           const struct check_options *options, struct check_result *result);
/* Saves the list, and closes the store with everything durable. */
MUST_CHECK int refuge_finish(struct refuge *refuge);
void refuge_close(struct refuge *refuge);

/* The owner and rights of what has lost its own: private to the user who salvages. */
void refuge_default_entry(struct entry *entry, mode_t type);
/* Gives an entry a new inode number, and no bytes. */
void refuge_renumber(struct refuge *refuge, struct entry *entry);
/* Adds a renumbered entry, and leaves its folder's times as they are. Does not commit. */
MUST_CHECK int refuge_add(struct refuge *refuge, struct place place, const struct entry *entry);
/* Returns 1 if nothing is at the place, 0 or an error. */
MUST_CHECK int refuge_is_free(struct refuge *refuge, struct place place);
/* Counts bytes that were written, and commits if there are enough. */
MUST_CHECK int refuge_pace(struct refuge *refuge, uint64_t bytes);
/* Commits in any case. */
MUST_CHECK int refuge_commit(struct refuge *refuge);

/* Finds a free place in lost+found for `stem`, with a number after it if need be. All tables must
 * have been added. The place's name is in `name`. */
MUST_CHECK int refuge_shelter(struct refuge *refuge, const char *stem, char name[NAME_MAX + 1],
                              struct place *place);

/* Ends `line` with these words, and lists it as a loss. */
PRINTF_LIKE(2, 3) MUST_CHECK int refuge_lose(struct refuge *refuge, const char *format, ...);
/* Moves the lines so far into the store, and paces. All tables must have been added. */
MUST_CHECK int refuge_save_list(struct refuge *refuge);
