#include "fs/index/fields.h"

enum {
    END = -1,
    NO_PATH = FIELD_MAX + 2, /* as a path's size: no field is there or below */
};

/* Each function that reads a part of the syntax returns whether it was there. */
struct reader {
    struct record_source source;
    uint64_t offset; /* of what follows the window */
    int error;
    const uint8_t *next;
    const uint8_t *end;

    const struct index_list *list;
    struct value *values;
    int depths[INDEX_SLOTS]; /* at which the values were found */
    int depth;
    uint8_t path[FIELD_MAX + 1];
    bool is_spelling; /* whether the string or number at hand goes to `spelling` */
    struct spelling spelling;
    uint8_t window[4 * CHUNK_SIZE];
};

static bool refill(struct reader *reader)
{
    size_t size = min_u64(sizeof reader->window, reader->source.size - reader->offset);
    if (size && !reader->error)
        reader->error =
            reader->source.read(reader->source.context, reader->offset, size, reader->window);
    if (!size || reader->error)
        return false;
    reader->offset += size;
    reader->next = reader->window;
    reader->end = reader->window + size;
    return true;
}

static inline int peek(struct reader *reader)
{
    return reader->next < reader->end || refill(reader) ? *reader->next : END;
}

static int take(struct reader *reader)
{
    return peek(reader) == END ? END : *reader->next++;
}

static inline bool take_if(struct reader *reader, int byte)
{
    bool found = peek(reader) == byte;
    reader->next += found;
    return found;
}

static int skip_space(struct reader *reader)
{
    int byte;
    while ((byte = peek(reader)) == ' ' || byte == '\n' || byte == '\r' || byte == '\t')
        reader->next++;
    return byte;
}

static bool take_mark(struct reader *reader, int mark)
{
    return skip_space(reader) == mark && take_if(reader, mark);
}

static void spell(struct reader *reader, const void *bytes, size_t size)
{
    if (reader->is_spelling)
        spelling_add(&reader->spelling, slice_of(bytes, size));
}

/* Takes and spells a byte from `low` to `high`. */
static bool take_between(struct reader *reader, int low, int high)
{
    int byte = peek(reader);
    if (byte < low || byte > high)
        return false;
    spell(reader, reader->next++, 1);
    return true;
}

static bool take_just(struct reader *reader, int byte)
{
    return take_between(reader, byte, byte);
}

static bool take_word(struct reader *reader, const char *word)
{
    while (*word && take_just(reader, (uint8_t)*word))
        word++;
    return !*word;
}

static bool take_digits(struct reader *reader)
{
    bool any = false;
    while (take_between(reader, '0', '9'))
        any = true;
    return any;
}

static bool take_number(struct reader *reader)
{
    take_just(reader, '-');
    if (!take_just(reader, '0') && !take_digits(reader))
        return false;
    if (take_just(reader, '.') && !take_digits(reader))
        return false;
    if (!take_just(reader, 'e') && !take_just(reader, 'E'))
        return true;
    if (!take_just(reader, '-'))
        take_just(reader, '+');
    return take_digits(reader);
}

/* A character of several bytes: no longer than it must be, no surrogate, and within Unicode. */
static bool take_multibyte(struct reader *reader)
{
    int lead = peek(reader);
    bool valid = take_between(reader, 0xc2, 0xf4) && take_between(reader,
                                                                  lead == 0xe0   ? 0xa0
                                                                  : lead == 0xf0 ? 0x90
                                                                                 : 0x80,
                                                                  lead == 0xed   ? 0x9f
                                                                  : lead == 0xf4 ? 0x8f
                                                                                 : 0xbf);
    for (int more = (lead >= 0xe0) + (lead >= 0xf0); valid && more > 0; more--)
        valid = take_between(reader, 0x80, 0xbf);
    return valid;
}

/* Returns -1 unless four hexadecimal digits follow. */
static int take_code_unit(struct reader *reader)
{
    int unit = 0;
    for (int i = 0; i < 4; i++) {
        int byte = take(reader), letter = byte | 0x20;
        if (byte >= '0' && byte <= '9')
            unit = unit << 4 | (byte - '0');
        else if (letter >= 'a' && letter <= 'f')
            unit = unit << 4 | (letter - 'a' + 10);
        else
            return -1;
    }
    return unit;
}

static bool take_code_point(struct reader *reader)
{
    int code = take_code_unit(reader);
    if (code >= 0xd800 && code < 0xe000) {
        int low = take_if(reader, '\\') && take_if(reader, 'u') ? take_code_unit(reader) : -1;
        bool is_pair = code < 0xdc00 && low >= 0xdc00 && low < 0xe000;
        code = is_pair ? 0x10000 + ((code - 0xd800) << 10) + low - 0xdc00 : -1;
    }
    if (code < 0)
        return false;
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    uint8_t bytes[4];
    size_t more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    for (size_t i = more; i > 0; i--, code >>= 6)
        bytes[i] = 0x80 | (code & 0x3f);
    bytes[0] = (uint8_t)(leads[more] | code);
    spell(reader, bytes, more + 1);
    return true;
}

static bool take_escape(struct reader *reader)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    int byte = take(reader);
    const char *letter = byte > 0 ? strchr(letters, byte) : NULL;
    if (letter)
        spell(reader, &meanings[letter - letters], 1);
    return letter || (byte == 'u' && take_code_point(reader));
}

static inline bool is_plain(int byte)
{
    return byte >= ' ' && byte < 0x80 && byte != '"' && byte != '\\';
}

static bool take_string(struct reader *reader)
{
    bool valid = take_if(reader, '"');
    while (valid) {
        const uint8_t *after = reader->next;
        while (after < reader->end && is_plain(*after))
            after++;
        spell(reader, reader->next, after - reader->next);
        reader->next = after;
        if (take_if(reader, '"'))
            break;
        if (take_if(reader, '\\'))
            valid = take_escape(reader);
        else if (!is_plain(peek(reader)))
            valid = take_multibyte(reader);
    }
    return valid;
}

static void start_spelling(struct reader *reader, bool wanted)
{
    reader->is_spelling = wanted;
    spelling_start(&reader->spelling);
}

static bool is_field(const struct reader *reader, size_t slot, size_t path_size)
{
    return slice_equal(index_field(&reader->list->items[slot]), slice_of(reader->path, path_size));
}

static bool take_scalar(struct reader *reader, size_t path_size)
{
    bool wanted = false;
    for (size_t i = 0; i < reader->list->count; i++)
        wanted |= is_field(reader, i, path_size);
    start_spelling(reader, wanted);
    int first = peek(reader);
    const char *word = first == 't'   ? "true"
                       : first == 'f' ? "false"
                       : first == 'n' ? "null"
                                      : NULL;
    if (!(word           ? take_word(reader, word)
          : first == '"' ? take_string(reader)
                         : take_number(reader)))
        return false;
    for (size_t i = 0; wanted && first != 'n' && i < reader->list->count; i++) {
        if (!is_field(reader, i, path_size))
            continue;
        (word || first == '"' ? value_of_string : value_of_number)(&reader->values[i],
                                                                   &reader->spelling);
        reader->depths[i] = reader->depth;
    }
    return true;
}

/* Adds the name that was just spelled to the path, and forgets what an earlier member of that name
 * held. Returns the path's new size. */
static size_t enter_member(struct reader *reader, size_t prefix_size)
{
    size_t size = prefix_size + reader->spelling.size;
    if (size > FIELD_MAX)
        return NO_PATH;
    memcpy(reader->path + prefix_size, reader->spelling.first, reader->spelling.size);
    reader->path[size] = '.';
    for (size_t i = 0; i < reader->list->count; i++) {
        struct slice field = index_field(&reader->list->items[i]);
        if (reader->values[i].size &&
            (reader->depths[i] > reader->depth
                 ? slice_starts_with(field, slice_of(reader->path, size + 1))
                 : is_field(reader, i, size)))
            reader->values[i].size = 0;
    }
    return size;
}

static bool take_value(struct reader *reader, size_t path_size);

/* The path's first `prefix_size` bytes lead here, with their last dot. */
static bool take_members(struct reader *reader, size_t prefix_size)
{
    if (take_mark(reader, '}'))
        return true;
    do {
        start_spelling(reader, prefix_size <= FIELD_MAX);
        if (skip_space(reader) != '"' || !take_string(reader) || !take_mark(reader, ':') ||
            !take_value(reader, enter_member(reader, prefix_size)))
            return false;
    } while (take_mark(reader, ','));
    return take_mark(reader, '}');
}

static bool take_elements(struct reader *reader)
{
    if (take_mark(reader, ']'))
        return true;
    do {
        if (!take_value(reader, NO_PATH))
            return false;
    } while (take_mark(reader, ','));
    return take_mark(reader, ']');
}

static bool take_value(struct reader *reader, size_t path_size)
{
    int first = skip_space(reader);
    if (first != '{' && first != '[')
        return take_scalar(reader, path_size);
    if (reader->depth == JSON_NESTING_MAX)
        return false;
    reader->next++;
    reader->depth++;
    bool valid = first == '{' ? take_members(reader, path_size + 1) : take_elements(reader);
    reader->depth--;
    return valid;
}

static void forget_values(const struct index_list *list, struct value *values)
{
    for (size_t i = 0; i < list->count; i++)
        values[i].size = 0;
}

int fields_extract(struct record_source source, const struct index_list *list, struct value *values)
{
    struct reader reader;
    memset(&reader, 0, offsetof(struct reader, spelling));
    reader.source = source;
    reader.next = reader.end = reader.window;
    reader.list = list;
    reader.values = values;
    reader.depth = 1;
    forget_values(list, values);
    bool valid = (peek(&reader) != 0xef || take_word(&reader, "\xef\xbb\xbf")) &&
                 take_mark(&reader, '{') && take_members(&reader, 0) && skip_space(&reader) == END;
    if (!valid || reader.error)
        forget_values(list, values);
    return reader.error;
}
