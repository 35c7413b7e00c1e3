/* One line of `.batch`, and the quoting of names. */
#include "base/quote.h"
#include "fs/batch/line.h"
#include "tests/fuzz/harness.h"

/* A name as a reply gives it must lead back to that name. */
static void quote_and_parse(struct slice name)
{
    struct line_parser parser = {0};
    struct buffer text = {0}, reason = {0};
    struct line line;
    buffer_append_text(&text, "get ");
    quote_append(&text, name);
    INVARIANT(!memchr(text.data, '\n', text.size));
    INVARIANT(line_parse(&parser, buffer_slice(&text), &line, &reason) == 0);
    INVARIANT(line.verb == VERB_GET && slice_equal(line.path, name));
    line_parser_free(&parser);
    buffer_free(&text);
}

static void parse(struct slice text)
{
    struct line_parser parser = {0};
    struct buffer reason = {0};
    struct line line;
    int error = line_parse(&parser, text, &line, &reason);
    INVARIANT((error != 0) == (reason.size > 0));
    INVARIANT(!error || !memchr(reason.data, '\n', reason.size));
    INVARIANT(line.verb != VERB_PUTN || line.number >= 0);
    if (!error && line.verb >= VERB_GET)
        quote_and_parse(line.path);
    line_parser_free(&parser);
    buffer_free(&reason);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    const uint8_t *newline = memchr(data, '\n', size);
    parse(slice_of(data, newline ? (size_t)(newline - data) : size));
    quote_and_parse(slice_of(data, size));
    return 0;
}
