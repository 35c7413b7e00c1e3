/* Names and paths in lines of text. One with blanks, control bytes or a leading quote stands in
 * double quotes, with C escapes. All other bytes stand for themselves, UTF-8 or not. */
#pragma once

#include "base/buffer.h"

/* Appends `text`, in quotes if it needs them. */
void quote_append(struct buffer *out, struct slice text);

/* `line` starts with a double quote. Appends what the quoted text means to `out`, and moves `line`
 * past the closing quote. Returns -EINVAL if that is missing or an escape is unknown. */
MUST_CHECK int quote_parse(struct slice *line, struct buffer *out);
