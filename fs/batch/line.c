#include "fs/batch/line.h"

#include "base/bytes.h"
#include "base/quote.h"
#include "fs/batch/text.h"

enum operands {
    TAKES_PATH = 1,
    TAKES_TEXT = 2,
    TAKES_INTEGER = 4,
    TAKES_COUNT = 8,
    TAKES_FROM = 16,
    TAKES_TARGET = 32,
    TAKES_ARGUMENTS = 64,
};

static const struct {
    const char *name;
    const char *usage;
    int operands;
} verbs[] = {
    [VERB_BEGIN] = {"begin", " [WORD...]", 0},
    [VERB_COMMIT] = {"commit", "", 0},
    [VERB_ABORT] = {"abort", "", 0},
    [VERB_GET] = {"get", " PATH", TAKES_PATH},
    [VERB_PUT] = {"put", " PATH TEXT", TAKES_PATH | TAKES_TEXT},
    [VERB_PUTN] = {"putn", " PATH N", TAKES_PATH | TAKES_COUNT},
    [VERB_DEL] = {"del", " PATH", TAKES_PATH},
    [VERB_ADD] = {"add", " PATH INTEGER", TAKES_PATH | TAKES_INTEGER},
    [VERB_CHECK] = {"check", " PATH TEXT", TAKES_PATH | TAKES_TEXT},
    [VERB_ABSENT] = {"absent", " PATH", TAKES_PATH},
    [VERB_MIN] = {"min", " PATH INTEGER", TAKES_PATH | TAKES_INTEGER},
    [VERB_SCAN] = {"scan", " FOLDER LIMIT [FROM]", TAKES_PATH | TAKES_COUNT | TAKES_FROM},
    [VERB_RSCAN] = {"rscan", " FOLDER LIMIT [FROM]", TAKES_PATH | TAKES_COUNT | TAKES_FROM},
    [VERB_DUMP] = {"dump", " FOLDER LIMIT [AFTER]", TAKES_PATH | TAKES_COUNT | TAKES_FROM},
    [VERB_MKDIR] = {"mkdir", " PATH", TAKES_PATH},
    [VERB_SYMLINK] = {"symlink", " PATH TARGET", TAKES_PATH | TAKES_TARGET},
    [VERB_CALL] = {"call", " NAME [ARG...]", TAKES_PATH | TAKES_ARGUMENTS},
};

static enum verb find_verb(struct slice word)
{
    if (word.size == 0 || word.data[0] == '#')
        return VERB_NONE;
    for (enum verb verb = VERB_BEGIN; verb < COUNT_OF(verbs); verb++) {
        if ((word.data[0] | 0x20) == verbs[verb].name[0] && text_is(word, verbs[verb].name))
            return verb;
    }
    return VERB_UNKNOWN;
}

/* Takes a name or path that may be in quotes. It is empty if the line has ended. */
static int take_name(struct slice *text, struct buffer *memory, struct slice *name)
{
    *text = text_skip_space(*text);
    if (text->size == 0 || text->data[0] != '"') {
        *name = text_take_word(text);
        return 0;
    }
    buffer_reset(memory);
    int error = quote_parse(text, memory);
    *name = buffer_slice(memory);
    bool runs_on = text->size && text_skip_space(*text).size == text->size;
    return !error && runs_on ? -EINVAL : error;
}

int line_split_arguments(struct slice text, struct buffer *out)
{
    struct buffer memory = {0};
    int error = 0;
    while (!error && text_skip_space(text).size) {
        struct slice argument;
        uint8_t size[VARINT_MAX];
        error = take_name(&text, &memory, &argument);
        buffer_append(out, size, put_varint(size, argument.size) - size);
        buffer_append_slice(out, argument);
    }
    buffer_free(&memory);
    return error ? error : buffer_status(out);
}

/* Only one in quotes can be wrong. */
static int check_arguments(struct line_parser *parser, struct slice text)
{
    int error = 0;
    if (text.size && memchr(text.data, '"', text.size)) {
        for (struct slice argument; !error && text.size;)
            error = take_name(&text, &parser->from, &argument);
    }
    return error;
}

static int take_operands(struct line_parser *parser, struct slice text, struct line *line)
{
    int operands = verbs[line->verb].operands;
    int error = 0;
    if (operands & TAKES_PATH) {
        error = take_name(&text, &parser->path, &line->path);
        if (!error && line->path.size == 0)
            error = -EINVAL;
    }
    if (!error && operands & TAKES_ARGUMENTS) {
        line->text = text;
        return check_arguments(parser, text);
    }
    if (!error && operands & TAKES_TEXT) {
        line->text = slice_skip(text, text.size > 0);
        return 0;
    }
    if (!error && operands & (TAKES_INTEGER | TAKES_COUNT) &&
        (text_parse_integer(text_take_word(&text), &line->number) ||
         (operands & TAKES_COUNT && line->number < 0)))
        error = -EINVAL;
    if (!error && operands & (TAKES_FROM | TAKES_TARGET))
        error = take_name(&text, &parser->from, &line->text);
    if (!error && operands & TAKES_TARGET && line->text.size == 0)
        error = -EINVAL;
    return !error && text_skip_space(text).size ? -EINVAL : error;
}

/* The bytes after a wrong `putn` line are still no commands. Its last word says how many. */
static int64_t guess_count(struct slice text)
{
    struct slice last = {0};
    for (struct slice word; (word = text_take_word(&text)).size;)
        last = word;
    int64_t count;
    return text_parse_integer(last, &count) || count < 0 ? 0 : count;
}

static int parse_begin(struct line_parser *parser, struct slice text, struct buffer *reason)
{
    int error = words_parse(text, &parser->words, reason);
    if (error || !parser->words.ending)
        return error;
    buffer_append_text(reason, "commit and abort need a line of their own");
    return -EINVAL;
}

int line_parse(struct line_parser *parser, struct slice text, struct line *line,
               struct buffer *reason)
{
    text = text_clean_line(text);
    struct slice word = text_take_word(&text);
    *line = (struct line){.verb = find_verb(word)};
    if (line->verb == VERB_NONE)
        return 0;
    if (line->verb == VERB_BEGIN)
        return parse_begin(parser, text, reason);
    if (line->verb == VERB_UNKNOWN) {
        buffer_append_text(reason, "unknown verb ");
        text_append_excerpt(reason, word);
        return -EINVAL;
    }
    int error = take_operands(parser, text, line);
    if (error) {
        line->number = line->verb == VERB_PUTN ? guess_count(text) : 0;
        buffer_printf(reason, "expected %s%s", verbs[line->verb].name, verbs[line->verb].usage);
    }
    return error;
}

void line_parser_free(struct line_parser *parser)
{
    buffer_free(&parser->path);
    buffer_free(&parser->from);
}
