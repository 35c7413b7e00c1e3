#include "cli/rows/spelling.h"

#include <ctype.h>
#include <locale.h>
#include <resolv.h>
#include <stdio.h>
#include <stdlib.h>
#include <wctype.h>

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

enum {
    EXCERPT_CHARACTERS = 60,
};

/* Takes a character off `text`. Returns -1, and takes nothing, if none starts there. */
static int32_t take_character(struct slice *text)
{
    static const int32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t first = text->data[0];
    size_t size = first < 0x80 ? 1 : first < 0xc0 ? 0 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    if (size == 0 || size > text->size || first > 0xf4)
        return -1;
    int32_t code = size == 1 ? first : first & 0x7f >> size;
    for (size_t i = 1; i < size; i++) {
        if ((text->data[i] & 0xc0) != 0x80)
            return -1;
        code = code << 6 | (text->data[i] & 0x3f);
    }
    if (code < least[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return -1;
    *text = slice_skip(*text, size);
    return code;
}

size_t spelling_text_size(struct slice bytes)
{
    struct slice rest = bytes;
    while (rest.size) {
        uint64_t word = 0;
        if (rest.size >= sizeof word)
            memcpy(&word, rest.data, sizeof word);
        if (!((word | (word - EACH_BYTE(1))) & EACH_BYTE(0x80)))
            rest = slice_skip(rest, sizeof word);
        else if (rest.data[0] == 0 || take_character(&rest) < 0)
            break;
    }
    return bytes.size - rest.size;
}

/* The size of the blank at one end of `text`, or 0. */
static size_t blank_size(struct slice text, bool at_start)
{
    static const char *const wide[] = {"\u00a0", "\u200b", "\u202f", "\u3000", "\ufeff"};
    if (text.size == 0)
        return 0;
    uint8_t byte = text.data[at_start ? 0 : text.size - 1];
    if (byte < 0x80)
        return byte == ' ' || (byte >= '\t' && byte <= '\r');
    for (size_t i = 0; i < COUNT_OF(wide); i++) {
        struct slice blank = slice_text(wide[i]);
        if (blank.size <= text.size &&
            slice_starts_with(slice_skip(text, at_start ? 0 : text.size - blank.size), blank))
            return blank.size;
    }
    return 0;
}

struct slice spelling_trim(struct slice text)
{
    for (size_t size; (size = blank_size(text, true));)
        text = slice_skip(text, size);
    for (size_t size; (size = blank_size(text, false));)
        text.size -= size;
    return text;
}

/* The process keeps the C locale, which knows the case of ASCII letters only. */
static bool is_same_letter(int32_t a, int32_t b)
{
    if (a == b || a < 0x80 || b < 0x80)
        return a == b || (a < 0x80 && b < 0x80 && tolower(a) == tolower(b));
    locale_t unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    if (!unicode)
        return false;
    bool same = towupper_l(a, unicode) == towupper_l(b, unicode);
    freelocale(unicode);
    return same;
}

bool spelling_is_like(struct slice a, struct slice b)
{
    a = spelling_trim(a);
    b = spelling_trim(b);
    while (a.size && b.size) {
        int32_t left = take_character(&a), right = take_character(&b);
        if (left < 0 || right < 0 || !is_same_letter(left, right))
            return false;
    }
    return a.size == b.size;
}

static bool is_printable(int32_t code)
{
    return code >= ' ' && (code < 0x7f || code >= 0xa0);
}

struct excerpt spelling_excerpt(struct slice bytes)
{
    struct excerpt excerpt;
    char *end = stpcpy(excerpt.text, "'");
    for (int count = 0; bytes.size && count < EXCERPT_CHARACTERS; count++) {
        struct slice rest = bytes;
        if (is_printable(take_character(&rest))) {
            end = mempcpy(end, bytes.data, bytes.size - rest.size);
            bytes = rest;
        } else {
            end += snprintf(end, sizeof "\\xff", "\\x%02x", bytes.data[0]);
            bytes = slice_skip(bytes, 1);
        }
    }
    snprintf(end, sizeof "...'", "%s'", bytes.size ? "..." : "");
    return excerpt;
}

void spelling_append_percent(struct buffer *out, struct slice bytes)
{
    for (bool first = true; bytes.size; first = false) {
        struct slice rest = bytes;
        int32_t code = take_character(&rest);
        bool at_end = first || rest.size == 0;
        if (is_printable(code) && code != '%' && !(at_end && blank_size(bytes, true))) {
            buffer_append(out, bytes.data, bytes.size - rest.size);
            bytes = rest;
        } else {
            buffer_printf(out, "%%%02X", bytes.data[0]);
            bytes = slice_skip(bytes, 1);
        }
    }
}

void spelling_parse_percent(struct buffer *out, struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte == '%' && i + 2 < text.size && isxdigit(text.data[i + 1]) &&
            isxdigit(text.data[i + 2])) {
            char digits[] = {(char)text.data[i + 1], (char)text.data[i + 2], '\0'};
            byte = (uint8_t)strtoul(digits, NULL, 16);
            i += 2;
        }
        buffer_append_byte(out, byte);
    }
}

void spelling_append_base64(struct buffer *out, struct slice bytes)
{
    size_t size = 4 * divide_up(bytes.size, 3);
    char *target = (char *)buffer_extend(out, size + 1);
    if (!target)
        return;
    INVARIANT(b64_ntop(bytes.data, bytes.size, target, size + 1) == (int)size);
    out->size--;
}

int spelling_parse_base64(struct buffer *out, struct slice text)
{
    if (text.size == 0 || !spelling_is_text(text))
        return text.size ? -EINVAL : 0;
    char *copy = strndup((const char *)text.data, text.size);
    uint8_t *target = copy ? buffer_extend(out, text.size) : NULL;
    int size = target ? b64_pton(copy, target, text.size) : 0;
    free(copy);
    if (!target || size < 0)
        return target ? -EINVAL : -ENOMEM;
    out->size -= text.size - size;
    return 0;
}
