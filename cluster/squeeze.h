/* Compression for what passes through etcd, whose JSON gateway spends far more on a byte than
 * Zstandard does. The first byte says how the rest is kept: 0 as it is, 1 as a Zstandard frame. */
#pragma once

#include "base/buffer.h"

void squeeze_append(struct buffer *out, struct slice bytes);
/* Replaces what `out` has. Returns -ENOMEM, or -EBADMSG if there would be more than `most` bytes or
 * they make no sense. */
MUST_CHECK int squeeze_undo(struct slice squeezed, size_t most, struct buffer *out);
