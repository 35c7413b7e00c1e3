#include "cli/rows/csv.h"

#include <ctype.h>

#include "base/array.h"
#include "cli/rows/intake.h"
#include "cli/rows/spelling.h"

struct parser {
    struct csv_row *row;
    struct csv_dialect dialect;
    const uint8_t *at;
    const uint8_t *end;
    bool last;
    bool has_doubled_quotes;
};

static bool ends_cell(const struct parser *parser, uint8_t byte)
{
    return byte == parser->dialect.delimiter || byte == '\n' || byte == '\r';
}

static const uint8_t *skip_blanks(const struct parser *parser, const uint8_t *at)
{
    while (at < parser->end && (*at == ' ' || *at == '\t') && *at != parser->dialect.delimiter)
        at++;
    return at;
}

/* `start` follows the opening quote. */
static enum csv_outcome parse_quoted(struct parser *parser, const uint8_t *start,
                                     struct csv_cell *cell)
{
    const uint8_t *quote = start;
    while ((quote = memchr(quote, '"', parser->end - quote)) && quote + 1 < parser->end &&
           quote[1] == '"') {
        parser->has_doubled_quotes = true;
        quote += 2;
    }
    if (!quote)
        return parser->last ? CSV_OPEN_QUOTE : CSV_INCOMPLETE;
    *cell = (struct csv_cell){slice_of(start, quote - start), true};
    parser->at = skip_blanks(parser, quote + 1);
    if (parser->at < parser->end && !ends_cell(parser, *parser->at))
        return CSV_STRAY_QUOTE;
    parser->row->lines += intake_count_lines(cell->text);
    return CSV_ROW;
}

static enum csv_outcome parse_cell(struct parser *parser, struct csv_cell *cell)
{
    const uint8_t *at = skip_blanks(parser, parser->at);
    if (at < parser->end && *at == '"' && !parser->dialect.ignores_quotes)
        return parse_quoted(parser, at + 1, cell);
    while (at < parser->end && !ends_cell(parser, *at))
        at++;
    *cell = (struct csv_cell){slice_of(parser->at, at - parser->at), false};
    parser->at = at;
    return CSV_ROW;
}

static enum csv_outcome undouble_quotes(struct csv_row *row)
{
    row->unquoted.size = 0;
    uint8_t *to = buffer_extend(&row->unquoted, row->size);
    if (!to)
        return CSV_NO_MEMORY;
    for (struct csv_cell *cell = row->cells; cell < row->cells + row->count; cell++) {
        if (!cell->quoted)
            continue;
        uint8_t *start = to;
        for (size_t i = 0; i < cell->text.size; i += 1 + (cell->text.data[i] == '"'))
            *to++ = cell->text.data[i];
        cell->text = slice_of(start, to - start);
    }
    return CSV_ROW;
}

enum csv_outcome csv_parse(struct csv_row *row, struct csv_dialect dialect, struct slice text,
                           bool last)
{
    struct parser parser = {row, dialect, text.data, text.data + text.size, last, false};
    row->count = row->lines = 0;
    for (;; parser.at++) {
        if (row->count == CSV_CELLS_MAX)
            return CSV_TOO_WIDE;
        if (row->count == row->capacity && ARRAY_RESERVE(row->cells, row->capacity, row->count + 1))
            return CSV_NO_MEMORY;
        enum csv_outcome outcome = parse_cell(&parser, &row->cells[row->count++]);
        if (outcome != CSV_ROW)
            return outcome;
        if (parser.at == parser.end || *parser.at != dialect.delimiter)
            break;
    }
    size_t left = parser.end - parser.at;
    if (!last && (left == 0 || (left == 1 && *parser.at == '\r')))
        return CSV_INCOMPLETE;
    if (left) {
        parser.at += left > 1 && parser.at[0] == '\r' && parser.at[1] == '\n' ? 2 : 1;
        row->lines++;
    }
    row->size = parser.at - text.data;
    return parser.has_doubled_quotes ? undouble_quotes(row) : CSV_ROW;
}

void csv_row_free(struct csv_row *row)
{
    free(row->cells);
    buffer_free(&row->unquoted);
}

static bool is_negative_number(struct slice text)
{
    size_t points = 0;
    for (size_t i = 1; i < text.size; i++) {
        if (!isdigit(text.data[i]) && (text.data[i] != '.' || points++))
            return false;
    }
    return text.data[0] == '-' && text.size > 1 + points;
}

static bool needs_guard(struct slice text)
{
    while (text.size && (text.data[0] == '\'' || text.data[0] == ' ' || text.data[0] == '\n'))
        text = slice_skip(text, 1);
    return text.size && text.data[0] && strchr("=+-@\t\r", text.data[0]) &&
           !is_negative_number(text);
}

struct slice csv_unguard(struct slice text)
{
    return slice_skip(text, text.size && text.data[0] == '\'' && needs_guard(text));
}

/* Also for whatever, at the start of a file, would make it look like another kind. */
static bool needs_quotes(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte < ' ' || byte == '"' || byte == ',' || byte == ';' || byte == '|')
            return true;
    }
    return text.size && (spelling_trim(text).size != text.size || text.data[0] == '{' ||
                         text.data[0] == '[' || (text.size == 5 && text.data[3] == '='));
}

void csv_append_cell(struct buffer *out, struct slice text, bool guard)
{
    bool quoted = needs_quotes(text);
    if (quoted)
        buffer_append_byte(out, '"');
    if (guard && needs_guard(text))
        buffer_append_byte(out, '\'');
    for (const uint8_t *quote; quoted && (quote = memchr(text.data, '"', text.size));) {
        buffer_append(out, text.data, quote + 1 - text.data);
        buffer_append_byte(out, '"');
        text = slice_skip(text, quote + 1 - text.data);
    }
    buffer_append_slice(out, text);
    if (quoted)
        buffer_append_byte(out, '"');
}
