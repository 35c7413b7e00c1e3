/* Verifies that indexes and records agree. */
#pragma once

#include "check/check.h"
#include "fs/tree/tree.h"

/* Reports each problem as an error, and returns 0 if it gets to the end. */
MUST_CHECK int audit_indexes(struct tree *tree, const struct check_options *options);
