/* Requests about the names in a folder of data. */
#pragma once

#include "fs/op.h"

/* Finds the node at a place, and its status. The view is locked, and there is a tree. Follow it
 * with a reference or node_tidy(). */
MUST_CHECK int names_find(struct op *op, struct place place, struct node **node,
                          struct stat *status);

MUST_CHECK int names_lookup(struct op *op, struct node *parent, const char *name);
MUST_CHECK int names_open(struct op *op, struct node *node, int flags);
MUST_CHECK int names_create(struct op *op, struct node *parent, const char *name, mode_t mode,
                            int flags);
/* Makes a folder, an empty record, or a link to `target`. */
MUST_CHECK int names_make(struct op *op, struct node *parent, const char *name, mode_t mode,
                          const char *target);
MUST_CHECK int names_remove(struct op *op, struct node *parent, const char *name, bool folder);
MUST_CHECK int names_rename(struct op *op, struct node *parent, const char *name,
                            struct node *new_parent, const char *new_name, unsigned flags);

static inline struct place place_in(const struct node *parent, const char *name)
{
    return (struct place){node_as_folder(parent), slice_text(name)};
}
