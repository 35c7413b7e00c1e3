/* Runs long work, such as a table move or an index build, in steps that leave others most of the
 * time. */
#pragma once

#include "txn/manager.h"

/* Calls `step` while it returns 1, and returns its 0 or error, or -EINTR. After each step,
 * `*anchor` must cover what that has committed. */
MUST_CHECK int pace_run(struct manager *manager, struct interruption interruption,
                        int (*step)(void *context), void *context, const hot_time *anchor);
