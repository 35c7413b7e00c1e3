#include "base/quote.h"

#include <ctype.h>

/* Each byte of `escaped` is written as a backslash and the letter below it. */
static const char escaped[] = "\a\b\f\n\r\t\v\\\"'?";
static const char letters[] = "abfnrtv\\\"'?";
enum {
    ESCAPES_READ = sizeof letters - 1,
    ESCAPES_WRITTEN = ESCAPES_READ - 2,
};

static bool is_control(uint8_t byte)
{
    return byte < ' ' || byte == 0x7f;
}

static bool needs_quotes(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == ' ' || is_control(text.data[i]))
            return true;
    }
    return text.size == 0 || text.data[0] == '"';
}

void quote_append(struct buffer *out, struct slice text)
{
    if (!needs_quotes(text)) {
        buffer_append_slice(out, text);
        return;
    }
    buffer_append_byte(out, '"');
    for (size_t i = 0; i < text.size; i++) {
        const char *known = memchr(escaped, text.data[i], ESCAPES_WRITTEN);
        if (known)
            buffer_printf(out, "\\%c", letters[known - escaped]);
        else if (is_control(text.data[i]))
            buffer_printf(out, "\\%03o", text.data[i]);
        else
            buffer_append_byte(out, text.data[i]);
    }
    buffer_append_byte(out, '"');
}

/* Takes up to `most` digits off `line`. Returns their value, or -EINVAL if that is no byte. */
static int take_digits(struct slice *line, int base, size_t most)
{
    int value = 0;
    size_t count = 0;
    for (; count < most && count < line->size && isxdigit(line->data[count]); count++) {
        int byte = line->data[count];
        int digit = isdigit(byte) ? byte - '0' : tolower(byte) - 'a' + 10;
        if (digit >= base)
            break;
        value = value * base + digit;
    }
    *line = slice_skip(*line, count);
    return count == 0 || value > UINT8_MAX ? -EINVAL : value;
}

/* `line` starts after a backslash. Returns the byte, or -EINVAL. */
static int take_escape(struct slice *line)
{
    if (line->size == 0)
        return -EINVAL;
    const char *known = memchr(letters, line->data[0], ESCAPES_READ);
    if (!known && line->data[0] != 'x')
        return take_digits(line, 8, 3);
    *line = slice_skip(*line, 1);
    return known ? escaped[known - letters] : take_digits(line, 16, 2);
}

int quote_parse(struct slice *line, struct buffer *out)
{
    *line = slice_skip(*line, 1);
    while (line->size > 0) {
        int byte = line->data[0];
        *line = slice_skip(*line, 1);
        if (byte == '"')
            return buffer_status(out);
        if (byte == '\\')
            byte = take_escape(line);
        if (byte < 0)
            return byte;
        buffer_append_byte(out, (uint8_t)byte);
    }
    return -EINVAL;
}
