/* Runs a user's command to its end. */
#pragma once

#include "cli/input.h"

/* Executes `command`, without a shell, with `folder` as its working folder. Passes on the signals
 * that interrupt_defer() holds back, which the caller must have called. Sets `status` as a shell
 * would: 126 or 127 if the command cannot start, 128 plus the number of a signal that ended it.
 * An error means that the run cannot be trusted, whatever its status. Prints every failure. */
MUST_CHECK int child_run(char **command, const char *folder, struct input *input, int *status);
