/* The words after `mount -o`. */
#pragma once

#include "base/buffer.h"
#include "fs/daemon.h"

void mount_options_set_defaults(struct daemon_options *options);

/* Applies a list with commas, which it overwrites. A later word overrides an earlier one. Words
 * meant for libfuse are appended to `kernel_options`. Prints what is wrong. */
MUST_CHECK int mount_options_parse(char *list, struct daemon_options *options,
                                   struct buffer *kernel_options);
/* After the last list: checks that the options fit together. */
MUST_CHECK int mount_options_finish(struct daemon_options *options);
