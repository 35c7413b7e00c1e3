#include "fs/index/value.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/checksum.h"

enum value_class {
    CLASS_NEGATIVE = 1,
    CLASS_ZERO,
    CLASS_POSITIVE,
    CLASS_TEXT,
};

enum {
    CUT_SUFFIX = 2 + 32,
    DIGITS_MAX = 200,
    EXPONENT_MAX = 1000000000,
    EXPONENT_BYTES = 4,
    PADDING_MAX = 40, /* a number that needs more zeroes is named with an exponent */
};

#define EXPONENT_BIAS (INT64_C(1) << 31)

/* 0.DIGITS times ten to `exponent`. The digits neither start nor end with a zero. */
struct decimal {
    bool negative;
    int64_t exponent;
    size_t count;
    char digits[SPELLING_BLOCK];
};

void spelling_start(struct spelling *spelling)
{
    spelling->size = 0;
    spelling->digest[0] = 1;
    spelling->digest[1] = 2;
}

static void digest_block(uint64_t digest[2], struct slice block)
{
    digest[0] = checksum(block, digest[0]);
    digest[1] = checksum(block, digest[1]);
}

void spelling_add(struct spelling *spelling, struct slice text)
{
    while (text.size) {
        uint8_t *block = spelling->size < SPELLING_BLOCK ? spelling->first : spelling->last;
        size_t used = spelling->size % SPELLING_BLOCK;
        size_t count = min_u64(text.size, SPELLING_BLOCK - used);
        memcpy(block + used, text.data, count);
        spelling->size += count;
        text = slice_skip(text, count);
        if (used + count == SPELLING_BLOCK)
            digest_block(spelling->digest, slice_of(block, SPELLING_BLOCK));
    }
}

static struct slice start_of(const struct spelling *spelling)
{
    return slice_of(spelling->first, min_u64(spelling->size, SPELLING_BLOCK));
}

/* Returns how many bytes of the text fit. */
static size_t escape(struct name *name, struct slice text, size_t room)
{
    static const char hex[] = "0123456789ABCDEF";
    bool is_dots = slice_starts_with(slice_text(".."), text);
    size_t done = name->size = 0;
    for (; done < text.size; done++) {
        uint8_t byte = text.data[done];
        bool is_plain = byte >= ' ' && byte != 0x7f && byte != '/' && byte != '%' && !is_dots;
        if (name->size + (is_plain ? 1 : 3) > room)
            break;
        name->data[name->size++] = is_plain ? byte : '%';
        if (!is_plain) {
            name->data[name->size++] = hex[byte >> 4];
            name->data[name->size++] = hex[byte & 15];
        }
    }
    return done;
}

static struct slice name_of_spelling(struct name *name, const struct spelling *spelling)
{
    struct slice start = start_of(spelling);
    if (escape(name, start, NAME_MAX) == spelling->size) {
        if (name->size == 0)
            name->data[name->size++] = '%';
        return name_slice(name);
    }
    /* It is cut between two characters of UTF-8. */
    size_t kept = escape(name, start, NAME_MAX - CUT_SUFFIX);
    for (int i = 0; i < 3 && (start.data[kept] & 0xc0) == 0x80; i++)
        kept--;
    escape(name, slice_of(start.data, kept), NAME_MAX);
    uint64_t digest[2] = {spelling->digest[0], spelling->digest[1]};
    const uint8_t *rest = spelling->size < SPELLING_BLOCK ? spelling->first : spelling->last;
    digest_block(digest, slice_of(rest, spelling->size % SPELLING_BLOCK));
    char suffix[CUT_SUFFIX + 1];
    snprintf(suffix, sizeof suffix, "%%~%016" PRIx64 "%016" PRIx64, digest[0], digest[1]);
    name->size = slice_copy(name->data + name->size, slice_text(suffix)) - name->data;
    return name_slice(name);
}

struct slice name_of_text(struct name *name, struct slice text)
{
    struct spelling spelling;
    spelling_start(&spelling);
    spelling_add(&spelling, text);
    return name_of_spelling(name, &spelling);
}

static int hex_digit(uint8_t byte)
{
    return byte <= '9' ? byte & 15 : (byte + 9) & 15;
}

bool name_to_text(struct slice name, struct name *text)
{
    text->size = 0;
    for (size_t i = 0; name.size <= NAME_MAX && i < name.size; i++) {
        if (name.data[i] != '%') {
            text->data[text->size++] = name.data[i];
        } else if (i + 2 < name.size) {
            text->data[text->size++] =
                (uint8_t)(hex_digit(name.data[i + 1]) << 4 | hex_digit(name.data[i + 2]));
            i += 2;
        }
    }
    struct name again;
    return slice_equal(name, name_of_text(&again, name_slice(text)));
}

bool name_is_cut(struct slice name)
{
    return name.size > CUT_SUFFIX &&
           slice_starts_with(slice_skip(name, name.size - CUT_SUFFIX), slice_text("%~"));
}

static bool take_one_of(struct slice *text, const char *bytes)
{
    bool found = text->size && text->data[0] && strchr(bytes, text->data[0]);
    *text = slice_skip(*text, found);
    return found;
}

static void take_digits(struct slice *text, struct decimal *number, bool is_fraction)
{
    for (; text->size && isdigit(text->data[0]); *text = slice_skip(*text, 1)) {
        if (number->count || text->data[0] != '0') {
            number->digits[number->count++] = (char)text->data[0];
            number->exponent += !is_fraction;
        } else {
            number->exponent -= is_fraction;
        }
    }
}

/* Accepts more than JSON does. The text has at most SPELLING_BLOCK bytes. */
static bool parse_decimal(struct slice text, struct decimal *number)
{
    number->negative = take_one_of(&text, "-");
    number->exponent = 0;
    number->count = 0;
    take_digits(&text, number, false);
    if (take_one_of(&text, "."))
        take_digits(&text, number, true);
    if (take_one_of(&text, "eE")) {
        int64_t sign = take_one_of(&text, "-") ? -1 : 1, amount = 0;
        take_one_of(&text, "+");
        for (; text.size && isdigit(text.data[0]); text = slice_skip(text, 1))
            amount = amount > 2 * EXPONENT_MAX ? amount : 10 * amount + text.data[0] - '0';
        number->exponent += sign * amount;
    }
    while (number->count && number->digits[number->count - 1] == '0')
        number->count--;
    return text.size == 0 && number->count <= DIGITS_MAX &&
           (number->count == 0 || imaxabs(number->exponent) <= EXPONENT_MAX);
}

static uint8_t *put_zeroes(uint8_t *end, int64_t count)
{
    memset(end, '0', count);
    return end + count;
}

static struct slice name_of_decimal(struct name *name, const struct decimal *number)
{
    struct slice digits = slice_of(number->digits, number->count);
    int64_t count = (int64_t)number->count, point = number->exponent;
    bool is_plain = point >= -PADDING_MAX && point <= count + PADDING_MAX;
    uint8_t *end = slice_copy(name->data, slice_text(number->negative && count ? "-" : ""));
    if (count == 0) {
        end = put_zeroes(end, 1);
    } else if (is_plain && point <= 0) {
        end = slice_copy(put_zeroes(slice_copy(end, slice_text("0.")), -point), digits);
    } else if (is_plain && point >= count) {
        end = put_zeroes(slice_copy(end, digits), point - count);
    } else {
        size_t whole = is_plain ? point : 1;
        end = slice_copy(end, slice_of(digits.data, whole));
        end = slice_copy(end, slice_text(whole < digits.size ? "." : ""));
        end = slice_copy(end, slice_skip(digits, whole));
        if (!is_plain)
            end += snprintf((char *)end, NAME_MAX - DIGITS_MAX - 2, "e%" PRId64, point - 1);
    }
    name->size = end - name->data;
    return name_slice(name);
}

static void value_of_decimal(struct value *value, const struct decimal *number)
{
    value->data[0] = !number->count     ? CLASS_ZERO
                     : number->negative ? CLASS_NEGATIVE
                                        : CLASS_POSITIVE;
    value->size = 1;
    if (!number->count)
        return;
    uint32_t exponent = htobe32((uint32_t)(number->exponent + EXPONENT_BIAS));
    uint8_t *end = slice_copy(value->data + 1, slice_of(&exponent, EXPONENT_BYTES));
    end = slice_copy(end, slice_of(number->digits, number->count));
    *end = 0;
    value->size = end + 1 - value->data;
    for (size_t i = 1; number->negative && i < value->size; i++)
        value->data[i] ^= 0xff;
}

void value_of_name(struct value *value, struct slice name)
{
    INVARIANT(name.size <= NAME_MAX);
    struct decimal number;
    struct name again;
    if (parse_decimal(name, &number) && slice_equal(name, name_of_decimal(&again, &number))) {
        value_of_decimal(value, &number);
        return;
    }
    value->data[0] = CLASS_TEXT;
    *slice_copy(value->data + 1, name) = 0;
    value->size = name.size + 2;
}

void value_of_string(struct value *value, const struct spelling *string)
{
    struct name name;
    value_of_name(value, name_of_spelling(&name, string));
}

void value_of_number(struct value *value, const struct spelling *number)
{
    struct decimal decimal;
    if (number->size <= SPELLING_BLOCK && parse_decimal(start_of(number), &decimal))
        value_of_decimal(value, &decimal);
    else
        value_of_string(value, number);
}

struct slice value_name(struct name *name, struct slice value)
{
    if (value.data[0] == CLASS_TEXT) {
        name->size = value.size - 2;
        memcpy(name->data, value.data + 1, name->size);
        return name_slice(name);
    }
    struct decimal number = {.negative = value.data[0] == CLASS_NEGATIVE};
    for (size_t i = 1; i + 1 < value.size; i++) {
        uint8_t byte = value.data[i] ^ (number.negative ? 0xff : 0);
        if (i <= EXPONENT_BYTES)
            number.exponent = number.exponent << 8 | byte;
        else
            number.digits[number.count++] = (char)byte;
    }
    number.exponent -= EXPONENT_BIAS;
    return name_of_decimal(name, &number);
}

struct slice value_take(struct decoder *decoder)
{
    struct slice start = decoder->rest;
    uint8_t class = take_byte(decoder);
    decoder->failed |= class < CLASS_NEGATIVE || class > CLASS_TEXT;
    if (class == CLASS_NEGATIVE || class == CLASS_POSITIVE)
        take_slice(decoder, EXPONENT_BYTES);
    if (!decoder->failed && class != CLASS_ZERO) {
        size_t most =
            min_u64(decoder->rest.size, (class == CLASS_TEXT ? NAME_MAX : DIGITS_MAX) + 1);
        const uint8_t *end = memchr(decoder->rest.data, class == CLASS_NEGATIVE ? 0xff : 0, most);
        decoder->failed = !end || end == decoder->rest.data;
        take_slice(decoder, end ? end + 1 - decoder->rest.data : 0);
    }
    return slice_of(start.data, decoder->failed ? 0 : start.size - decoder->rest.size);
}
