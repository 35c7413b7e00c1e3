/* Random changes to a tree with few names, so that transactions often meet. */
#pragma once

#include "tests/unit/support/whole_tree.h"

/* Opens the fixture's store, and gives it a root folder. */
void tree_work_start(struct fixture *fixture);

/* Makes one change, with sealed records, and describes it in `story` if that is given. Returns 0
 * also for a change that the tree refuses, and an error only if the transaction must not commit. */
MUST_CHECK int tree_work_change(struct tree *tree, uint64_t *random, struct buffer *story);
/* Heads some table for some engine, and takes one step. */
MUST_CHECK int tree_work_move_table(struct manager *manager, uint64_t *random);
