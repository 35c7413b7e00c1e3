/* Extended attributes in the `user.` namespace. An entry holds them as a list: a varint size and
 * the bytes, for each name without that prefix and then for its value. */
#pragma once

#include "base/buffer.h"
#include "fs/tree/entry.h"

/* Whether the name is one that can be kept. The functions below need such a name. */
bool xattrs_supported(const char *name);

/* The value points into the entry. Returns -ENODATA if there is none. */
MUST_CHECK int xattrs_get(const struct entry *entry, const char *name, struct slice *value);
/* `flags` are those of setxattr(). A NULL `value` removes. On an error nothing changes. */
MUST_CHECK int xattrs_set(struct entry *entry, const char *name, const struct slice *value,
                          int flags);
/* Appends each name and a NUL. */
void xattrs_list(const struct entry *entry, struct buffer *out);
