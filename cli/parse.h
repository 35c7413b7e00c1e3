/* Strict readers for numbers: no sign, no blanks, nothing left over. They return 0 or -EINVAL, and
 * print nothing. */
#pragma once

#include "base/common.h"

MUST_CHECK int parse_number(const char *text, uint64_t least, uint64_t most, uint64_t *number);

/* Bytes, with an optional K, M, G or T in either case: powers of 1024. */
MUST_CHECK int parse_size(const char *text, uint64_t least, uint64_t *bytes);

/* Seconds, with an optional fraction: from a millisecond to a day. */
MUST_CHECK int parse_duration(const char *text, uint64_t *nanoseconds);
