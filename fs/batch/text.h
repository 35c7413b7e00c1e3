/* Lines and words as people type them and editors save them. */
#pragma once

#include "base/buffer.h"

/* Drops a byte-order mark and blanks from the start, and a carriage return from the end. */
struct slice text_clean_line(struct slice line);
/* Drops a byte-order mark, and all white space from both ends. */
struct slice text_trim(struct slice text);
struct slice text_skip_space(struct slice text);
/* Takes the next run of bytes that are not white space off `text`. It is empty at the end. */
struct slice text_take_word(struct slice *text);
/* Compares with a lower-case word, whatever the letter case of `text`. */
bool text_is(struct slice text, const char *word);

/* A decimal number with an optional sign, and nothing else. Returns 0, -EINVAL or -ERANGE. */
MUST_CHECK int text_parse_integer(struct slice text, int64_t *number);

/* Appends the start of something that was not understood, in quotes if it needs them. */
void text_append_excerpt(struct buffer *out, struct slice text);
