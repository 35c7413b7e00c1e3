/* Numbers as they stand in a spreadsheet's cells. */
#pragma once

#include "base/buffer.h"

/* Appends the number in `text` as JSON, with all of its digits, or returns -EINVAL. `decimal` is
 * `.` or `,`, and then the other of the two, a blank or an apostrophe may part groups of three
 * digits; or 0, for a point and no groups. */
MUST_CHECK int numeral_append(struct buffer *out, struct slice text, uint8_t decimal);

/* Whether it is like 1.234, which is a whole number where the comma is the decimal mark. */
bool numeral_is_ambiguous(struct slice text);
