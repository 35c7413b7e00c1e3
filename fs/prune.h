/* Asks the kernel to forget nodes. It would otherwise keep all that it has ever looked up, and the
 * daemon with it, until memory runs short. It keeps those that are in use in any case.
 *
 * For one thread. The view's mutex must not be held. */
#pragma once

#include "fs/view.h"

enum {
    NODES_KEPT = 32 * 1024, /* in all views together */
};

/* All nodes of a view that is gone. Returns whether it asked for anything. */
bool prune_view(struct view *view);
/* The view's part of the nodes beyond NODES_KEPT, when there are `total`: its oldest. */
void prune_excess(struct view *view, size_t total);
