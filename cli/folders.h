/* Makes a folder for a command that may yet fail, and takes that back. */
#pragma once

#include <sys/types.h>

#include "cli/path.h"

struct made_folder {
    const char *path;
    unsigned levels; /* how many names at the end of the path were made */
};

/* Makes the canonical `path` and its parents, where missing. Only the last gets `mode`. On failure
 * prints why, and leaves nothing. `path` must outlive `made`. */
MUST_CHECK int folders_make(const char *path, mode_t mode, struct made_folder *made);

/* The same for a store, which is its owner's alone, also in an empty folder that was there. */
MUST_CHECK int folders_make_private(const char *path, struct made_folder *made);

/* Makes the names of those folders durable. Prints a failure. */
MUST_CHECK int folders_sync(const struct made_folder *made);

/* Removes the folders that folders_make() made, as far as they are empty. */
void folders_unmake(const struct made_folder *made);

bool folders_is_empty(const char *path);

/* Removes everything below `path`. Follows no link, and enters no other file system. */
MUST_CHECK int folders_clear(const char *path);
