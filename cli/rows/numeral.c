#include "cli/rows/numeral.h"

#include <ctype.h>

enum {
    GROUP = 3,
};

static bool accept(struct slice *text, const char *word)
{
    bool found = slice_starts_with(*text, slice_text(word));
    *text = slice_skip(*text, found ? strlen(word) : 0);
    return found;
}

static struct slice take_digits(struct slice *text)
{
    struct slice digits = slice_of(text->data, 0);
    while (digits.size < text->size && isdigit(text->data[digits.size]))
        digits.size++;
    *text = slice_skip(*text, digits.size);
    return digits;
}

static bool accept_separator(struct slice *text, uint8_t decimal)
{
    return decimal &&
           (accept(text, decimal == '.' ? "," : ".") || accept(text, " ") || accept(text, "'") ||
            accept(text, "\u00a0") || accept(text, "\u202f") || accept(text, "\u2019"));
}

/* Returns 1 if there were digits, 0 if not, or -EINVAL. */
static int append_whole_part(struct buffer *out, struct slice *text, uint8_t decimal)
{
    struct slice digits = take_digits(text);
    bool any = digits.size > 0, may_group = any && digits.size <= GROUP && digits.data[0] != '0';
    while (digits.size > 1 && digits.data[0] == '0')
        digits = slice_skip(digits, 1);
    buffer_append_slice(out, any ? digits : slice_text("0"));
    while (may_group && accept_separator(text, decimal)) {
        digits = take_digits(text);
        if (digits.size != GROUP)
            return -EINVAL;
        buffer_append_slice(out, digits);
    }
    return any;
}

int numeral_append(struct buffer *out, struct slice text, uint8_t decimal)
{
    if (!accept(&text, "+") && (accept(&text, "-") || accept(&text, "\u2212")))
        buffer_append_byte(out, '-');
    int whole = append_whole_part(out, &text, decimal);
    struct slice fraction = {0};
    if (accept(&text, decimal == ',' ? "," : "."))
        fraction = take_digits(&text);
    if (whole < 0 || (!whole && !fraction.size))
        return -EINVAL;
    if (fraction.size)
        buffer_append_byte(out, '.');
    buffer_append_slice(out, fraction);
    struct slice exponent = text;
    if (accept(&text, "e") || accept(&text, "E")) {
        text = slice_skip(text, text.size && (text.data[0] == '+' || text.data[0] == '-'));
        if (take_digits(&text).size == 0)
            return -EINVAL;
    }
    buffer_append_slice(out, exponent);
    return text.size ? -EINVAL : 0;
}

bool numeral_is_ambiguous(struct slice text)
{
    text = slice_skip(text, text.size && (text.data[0] == '+' || text.data[0] == '-'));
    struct slice whole = take_digits(&text);
    return whole.size > 0 && whole.size <= GROUP && whole.data[0] != '0' && accept(&text, ".") &&
           take_digits(&text).size == GROUP && text.size == 0;
}
