/* Once a line has had to wait for the disk, those after it are likely to as well. Their pages are
 * read side by side then, and cost one wait instead of one each. */
#pragma once

#include "fs/batch/trail.h"
#include "fs/tree/tree.h"

/* `coming` starts at a line. This is only a hint: it runs none of them, and tracks no read. It ends
 * with the transaction, and passes over paths that do not end in a folder of the trail. */
void look_ahead(struct tree *tree, const struct trail *trail, struct slice coming);
