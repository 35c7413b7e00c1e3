/* Paths, in arrays of PATH_MAX bytes. Nothing here prints. */
#pragma once

#include <limits.h>

#include "base/common.h"

/* Makes `given` absolute and canonical. Unlike realpath() it accepts a path whose end does not
 * exist yet, or is a dead mount. */
MUST_CHECK int path_resolve(const char *given, char path[PATH_MAX]);

/* Both return 0 or -ENAMETOOLONG. */
MUST_CHECK int path_copy(char path[PATH_MAX], const char *source);
MUST_CHECK int path_join(char path[PATH_MAX], const char *folder, const char *name);

/* Shortens a canonical path to its parent's. The root is its own parent. */
void path_to_parent(char *path);

/* Whether `path` is `folder` or lies below it. Both are canonical. */
bool path_within(const char *path, const char *folder);
