/* Checks the file tree of a recovered store against the rules of fs/tree/entry.h. */
#pragma once

#include "check/check.h"
#include "txn/manager.h"

/* Reports each problem to the reporter of the manager's `io`, and counts the store's contents. */
MUST_CHECK int audit_tree(struct manager *manager, const struct check_options *options,
                          struct check_result *result);
