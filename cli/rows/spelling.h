/* Bytes as text, and text as people type it. Nothing here prints. */
#pragma once

#include "base/buffer.h"

enum {
    EXCERPT_SIZE = 384,
};

struct excerpt {
    char text[EXCERPT_SIZE];
};

/* How many of the first bytes are whole UTF-8 characters other than NUL. */
size_t spelling_text_size(struct slice bytes);

static inline bool spelling_is_text(struct slice bytes)
{
    return spelling_text_size(bytes) == bytes.size;
}

/* Drops white space from both ends, also no-break spaces and byte-order marks. */
struct slice spelling_trim(struct slice text);

/* Whether two names differ at most in letter case and in blanks round them. */
bool spelling_is_like(struct slice a, struct slice b);

/* The start of any bytes, in single quotes and safe for a terminal. */
struct excerpt spelling_excerpt(struct slice bytes);
#define EXCERPT(bytes) (spelling_excerpt(bytes).text)

/* Writes `%`, control bytes, blanks at either end and what is not UTF-8 as `%XX`. */
void spelling_append_percent(struct buffer *out, struct slice bytes);
/* The reverse. A `%` without two hexadecimal digits stands for itself. */
void spelling_parse_percent(struct buffer *out, struct slice text);

void spelling_append_base64(struct buffer *out, struct slice bytes);
/* Returns 0, -EINVAL or -ENOMEM. */
MUST_CHECK int spelling_parse_base64(struct buffer *out, struct slice text);
