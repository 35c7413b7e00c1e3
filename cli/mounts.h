/* The tandemfs mounts that this process can see: finding them, and taking them down. */
#pragma once

#include "cli/path.h"

struct mount {
    char point[PATH_MAX];
    char store[PATH_MAX];
};

/* Finds the mount on top at the canonical `point`. Returns -ENOENT, in silence, if there is none or
 * it is of another type. Prints any other failure. */
MUST_CHECK int mounts_find_at(const char *point, struct mount *mount);

/* Finds a live mount of the canonical `store`. Fails in the same way. */
MUST_CHECK int mounts_find_serving(const char *store, struct mount *mount);

/* Finds the mount that a user named, dead or alive. Prints every failure. */
MUST_CHECK int mounts_find_named(const char *given, struct mount *mount);

/* The same, but a dead mount is a failure too. */
MUST_CHECK int mounts_find_live(const char *given, struct mount *mount);

/* Whether the daemon has gone and left the mount behind. */
bool mounts_is_dead(const struct mount *mount);

/* Unmounts, through fusermount3 for an ordinary user. A `lazy` unmount works while files are open.
 * Prints every failure. */
MUST_CHECK int mounts_detach(const struct mount *mount, bool lazy);
