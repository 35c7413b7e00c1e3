/* An I/O interface that reads through to another one, and keeps all changes to itself: in
 * temporary files that have no name. So code that writes can run on a store that must not change.
 *
 * Unlike other implementations it is for one thread, and nothing in it is durable. */
#pragma once

#include "base/io.h"

/* `base` may be NULL, for an overlay that starts empty. It must outlast the overlay, and so must
 * `temporary`, the folder for the temporary files. */
MUST_CHECK int overlay_open(struct io *base, const char *temporary, struct reporter reporter,
                            struct io **out);
/* All files must be closed. Accepts NULL. */
void overlay_close(struct io *io);
