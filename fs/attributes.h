/* Requests about the attributes of records, links and folders. */
#pragma once

#include "fs/record.h"

/* The root folder as the view shows it. Asking is no access of the transaction. */
MUST_CHECK int attributes_of_root(struct op *op, struct view *view, struct stat *status);
/* `handle` may be NULL, here and below. */
MUST_CHECK int attributes_get(struct op *op, struct node *node, struct record_handle *handle,
                              struct stat *status);
MUST_CHECK int attributes_set(struct op *op, struct node *node, struct record_handle *handle,
                              const struct stat *values, int fields);
MUST_CHECK int attributes_read_link(struct op *op, struct node *node);
/* The disk under the store; in a hot table, no more than the memory that is left for it. */
MUST_CHECK int attributes_of_space(struct op *op, struct node *node, struct statvfs *space);

/* These answer with the size if `size` is 0. A NULL `name` lists the names. */
MUST_CHECK int attributes_get_extended(struct op *op, struct node *node, const char *name,
                                       size_t size);
/* A NULL `value` removes. */
MUST_CHECK int attributes_set_extended(struct op *op, struct node *node, const char *name,
                                       const struct slice *value, int flags);
