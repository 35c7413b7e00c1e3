/* The libfuse callbacks. Each translates one request into one call, and its result into a reply. */
#pragma once

#include "fs/fs.h"

extern const struct fuse_lowlevel_ops handlers;
