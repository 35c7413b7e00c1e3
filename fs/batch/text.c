#include "fs/batch/text.h"

#include <strings.h>

#include "base/quote.h"

static bool is_space(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

struct slice text_skip_space(struct slice text)
{
    size_t count = 0;
    while (count < text.size && is_space(text.data[count]))
        count++;
    return slice_skip(text, count);
}

struct slice text_clean_line(struct slice line)
{
    struct slice mark = slice_text("\xef\xbb\xbf");
    if (slice_starts_with(line, mark))
        line = slice_skip(line, mark.size);
    if (line.size && line.data[line.size - 1] == '\r')
        line.size--;
    return text_skip_space(line);
}

struct slice text_trim(struct slice text)
{
    text = text_clean_line(text);
    while (text.size && is_space(text.data[text.size - 1]))
        text.size--;
    return text;
}

struct slice text_take_word(struct slice *text)
{
    struct slice rest = text_skip_space(*text);
    size_t size = 0;
    while (size < rest.size && !is_space(rest.data[size]))
        size++;
    *text = slice_skip(rest, size);
    return slice_of(rest.data, size);
}

bool text_is(struct slice text, const char *word)
{
    return text.size == strlen(word) && strncasecmp((const char *)text.data, word, text.size) == 0;
}

int text_parse_integer(struct slice text, int64_t *number)
{
    bool negative = text.size && text.data[0] == '-';
    if (negative || (text.size && text.data[0] == '+'))
        text = slice_skip(text, 1);
    bool overflow = false;
    *number = 0;
    for (size_t i = 0; i < text.size; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9)
            return -EINVAL;
        overflow |= __builtin_mul_overflow(*number, 10, number);
        overflow |= __builtin_add_overflow(*number, negative ? -digit : digit, number);
    }
    return text.size == 0 ? -EINVAL : overflow ? -ERANGE : 0;
}

void text_append_excerpt(struct buffer *out, struct slice text)
{
    enum {
        EXCERPT_MAX = 40,
    };
    quote_append(out, slice_of(text.data, min_u64(text.size, EXCERPT_MAX)));
    if (text.size > EXCERPT_MAX)
        buffer_append_text(out, "...");
    if (text.size > 1 && memchr(text.data, 0, min_u64(text.size, 4)))
        buffer_append_text(out, " (save it as UTF-8, not UTF-16)");
}
