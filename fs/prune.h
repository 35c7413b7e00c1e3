/* Asks the kernel to forget the nodes of a view that is gone. Nobody looks its name up again, so
 * the kernel would otherwise keep them, and the daemon with it, until memory runs short. */
#pragma once

#include "fs/view.h"

/* Returns whether it asked for anything. The view's mutex must not be held. */
bool prune_view(struct view *view);
