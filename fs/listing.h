/* Open folders. A listing goes on after the last name that it gave, not at a count, so under change
 * it neither skips nor repeats an entry that stayed. */
#pragma once

#include "fs/handle.h"

MUST_CHECK int listing_open(struct op *op, struct node *node);
/* With `plus`, entries carry their attributes wherever the kernel may keep them. */
MUST_CHECK int listing_read(struct op *op, struct handle *handle, uint64_t offset, size_t size,
                            bool plus);
