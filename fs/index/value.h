/* The values of indexed fields, and the names that stand for values and records in `.by`.
 *
 * A name has `/`, `%` and control bytes as `%XX`. The empty text is `%`, and `.` and `..` have
 * their dots escaped. A name that would be too long is cut, and ends in `%~` and a digest.
 *
 * A value is known by its name alone, so the string "12" and the number 12.0 are one value. As a
 * part of a key it sorts numbers first, exactly and by size, and then texts by their names:
 *
 *   1 ~EXPONENT ~DIGITS 0xff   below zero; ~ inverts the bytes
 *   2                          zero
 *   3 EXPONENT DIGITS 0        0.DIGITS times ten to EXPONENT, a big-endian u32 biased by 2^31
 *   4 NAME 0                   any other text */
#pragma once

#include <limits.h>

#include "base/buffer.h"
#include "base/bytes.h"

enum {
    VALUE_MAX = NAME_MAX + 2,
    SPELLING_BLOCK = NAME_MAX + 1,
};

struct name {
    size_t size;
    uint8_t data[NAME_MAX];
};

/* It is empty for a record that has none. */
struct value {
    size_t size;
    uint8_t data[VALUE_MAX];
};

/* Takes in a text of any length, piece by piece. */
struct spelling {
    uint64_t size;
    uint64_t digest[2];
    uint8_t first[SPELLING_BLOCK];
    uint8_t last[SPELLING_BLOCK];
};

static inline struct slice name_slice(const struct name *name)
{
    return slice_of(name->data, name->size);
}

static inline struct slice value_slice(const struct value *value)
{
    return slice_of(value->data, value->size);
}

void spelling_start(struct spelling *spelling);
void spelling_add(struct spelling *spelling, struct slice text);

struct slice name_of_text(struct name *name, struct slice text);
/* Undoes the escapes. Returns false for a name that was cut, or that no text has. */
bool name_to_text(struct slice name, struct name *text);
bool name_is_cut(struct slice name);

void value_of_string(struct value *value, const struct spelling *string);
/* From a number in JSON's syntax. One of over 200 significant digits counts as a text. */
void value_of_number(struct value *value, const struct spelling *number);
/* The name has at most NAME_MAX bytes, and no NUL. */
void value_of_name(struct value *value, struct slice name);
/* For what value_take() has accepted. */
struct slice value_name(struct name *name, struct slice value);
struct slice value_take(struct decoder *decoder);
