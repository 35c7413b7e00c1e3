/* The folders that one commit's note names, and their paths as its changes go by. See notes.h.
 * Functions return -EBADMSG for a note that makes no sense. */
#pragma once

#include "fs/tree/access.h"

struct known_folder;

/* A zeroed struct knows no folder. */
struct paths {
    const struct caller *caller;  /* NULL may see all */
    struct known_folder *folders; /* by inode number */
    size_t count;
    size_t capacity;
    struct buffer names;
};

/* Forgets the last commit's folders, and takes those of a preface. */
MUST_CHECK int paths_load(struct paths *paths, struct slice preface);
void paths_free(struct paths *paths);

/* For a folder that is made or moved. */
MUST_CHECK int paths_place(struct paths *paths, uint64_t ino, uint64_t parent, struct slice name);
/* Appends the folder's path with a slash after it, or nothing for the root. Returns 1, or 0 if the
 * caller may not see into the folder, or an error. */
MUST_CHECK int paths_append(struct paths *paths, uint64_t ino, struct buffer *out);
