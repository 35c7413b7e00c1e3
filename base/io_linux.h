/* The I/O interface on a real folder: O_DIRECT and libaio, or plain calls where those are refused.
 */
#pragma once

#include "base/io.h"

MUST_CHECK int io_linux_open(const char *root, struct reporter reporter, struct io **io);
/* All files must be closed. Releases the store's lock. Accepts NULL. */
void io_linux_close(struct io *io);
