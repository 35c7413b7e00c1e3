/* Makes a JSON record of each row of a CSV or TSV file. */
#include <inttypes.h>
#include <stdlib.h>

#include "cli/message.h"
#include "cli/rows/columns.h"
#include "cli/rows/heading.h"
#include "cli/rows/numeral.h"
#include "cli/rows/object.h"
#include "cli/rows/spelling.h"

struct reader {
    struct importer *importer;
    const struct import_options *options;
    struct intake *intake;
    struct csv_dialect dialect;
    struct csv_row row;
    uint64_t line; /* where that starts */

    struct columns columns;
    size_t named; /* the columns up to the last one with a name */
    size_t key;   /* NO_COLUMN if FIELD_KEY names every record */
    size_t width; /* of the first row after the header; 0 before that */
    bool padded;  /* blanks follow the header's delimiters, so none belongs to a plain cell */

    uint64_t total_line; /* of the last row, if that looks like a sum of the others */

    struct object original;
    size_t *shown; /* for each column, the member of `original` that it shows, or NO_COLUMN */
};

static int no_memory(const struct reader *reader)
{
    return MESSAGE_FAIL(-ENOMEM, "cannot read %s", reader->intake->name);
}

static struct slice header_name(const struct reader *reader, size_t position)
{
    return heading_name(reader->options, reader->row.cells[position].text);
}

/* Finds the header's cell with that name, or else the one that is like it, or NO_COLUMN. */
static int find_column(const struct reader *reader, struct slice name, size_t *found)
{
    size_t other = *found = NO_COLUMN;
    for (size_t i = 0; i < reader->row.count; i++) {
        if (slice_equal(header_name(reader, i), name)) {
            *found = i;
            return 0;
        }
        if (spelling_is_like(header_name(reader, i), name)) {
            other = *found;
            *found = i;
        }
    }
    if (other == NO_COLUMN)
        return 0;
    return INTAKE_REFUSE(reader->intake, reader->line,
                         "%s could be the column %s or %s; spell it as one of them in --key or "
                         "--number",
                         EXCERPT(name), EXCERPT(header_name(reader, other)),
                         EXCERPT(header_name(reader, *found)));
}

static int mark_numbers(struct reader *reader)
{
    for (size_t i = 0; i < reader->options->number_count; i++) {
        struct slice name = slice_text(reader->options->numbers[i]);
        size_t position;
        int error = find_column(reader, name, &position);
        if (error)
            return error;
        if (position == NO_COLUMN)
            return INTAKE_REFUSE(reader->intake, reader->line,
                                 "the header has no column %s for --number", EXCERPT(name));
        reader->columns.list[position].is_number = true;
    }
    return 0;
}

static bool is_padded(const struct csv_row *row, struct slice text, uint8_t delimiter)
{
    size_t pads = 0;
    bool quoted = false;
    for (size_t i = 0; i + 1 < row->size; i++) {
        quoted ^= text.data[i] == '"';
        pads += !quoted && text.data[i] == delimiter && text.data[i + 1] == ' ';
    }
    return pads > 0 && pads + 1 >= row->count;
}

static int read_header(struct reader *reader)
{
    struct csv_row *row = &reader->row;
    int error = heading_find(reader->intake, reader->options, &reader->dialect, row);
    reader->line = reader->intake->line;
    if (!error)
        error = find_column(reader, reader->options->key, &reader->key);
    for (size_t i = 0; !error && i < row->count; i++) {
        struct slice name = i == reader->key ? reader->options->key : header_name(reader, i);
        error = columns_add(&reader->columns, name);
        if (error == -EEXIST)
            return INTAKE_REFUSE(reader->intake, reader->line,
                                 "two columns are named %s; rename one", EXCERPT(name));
        if (error)
            return no_memory(reader);
        reader->named = name.size ? i + 1 : reader->named;
    }
    if (error)
        return error;
    if (reader->key != NO_COLUMN && !column_is_ordinary(&reader->columns.list[reader->key]))
        reader->key = NO_COLUMN;
    reader->padded = is_padded(row, reader->intake->window, reader->dialect.delimiter);
    reader->shown = calloc(row->count + 1, sizeof *reader->shown);
    return reader->shown ? mark_numbers(reader) : no_memory(reader);
}

static bool is_blank(const struct csv_cell *cell)
{
    return (cell->quoted ? cell->text : spelling_trim(cell->text)).size == 0;
}

static bool is_blank_from(const struct csv_row *row, size_t position)
{
    while (position < row->count && is_blank(&row->cells[position]))
        position++;
    return position >= row->count;
}

/* As in files that were joined with cat. */
static bool repeats_header(const struct reader *reader)
{
    if (reader->named < 2 || reader->row.count < reader->named)
        return false;
    for (size_t i = 0; i < reader->named; i++) {
        struct slice name = buffer_slice(&reader->columns.list[i].name);
        if (i == reader->key ? !spelling_is_like(header_name(reader, i), name)
                             : !slice_equal(header_name(reader, i), name))
            return false;
    }
    return is_blank_from(&reader->row, reader->named);
}

/* Some programs end each row with a delimiter, or only the header. But one row with a cell more
 * than the others may have a comma in a value, which has shifted the rest. */
static int check_width(struct reader *reader)
{
    size_t count = reader->row.count, wanted = reader->columns.count;
    if (!reader->width && count >= reader->named && is_blank_from(&reader->row, wanted))
        reader->width = count;
    if (count != reader->width || !is_blank_from(&reader->row, wanted)) {
        bool by_header = count != wanted;
        return INTAKE_REFUSE(reader->intake, reader->line, "the row has %zu %s, but %s has %zu%s",
                             count, count == 1 ? "cell" : "cells",
                             by_header ? "the header" : "the first row",
                             by_header ? wanted : reader->width,
                             count > wanted ? "; a cell with a delimiter in it needs quotes" : "");
    }
    return 0;
}

/* Leaves each cell as it will be stored. */
static int clean_cells(struct reader *reader, struct parsed_row *parsed)
{
    for (size_t i = 0; i < min_u64(reader->row.count, reader->columns.count); i++) {
        const struct column *column = &reader->columns.list[i];
        struct csv_cell *cell = &reader->row.cells[i];
        if (column->name.size == 0 && !is_blank(cell))
            return INTAKE_REFUSE(reader->intake, reader->line,
                                 "column %zu holds %s, but has no name; give it one in the header",
                                 i + 1, EXCERPT(cell->text));
        if (i == reader->key || (reader->padded && !cell->quoted))
            cell->text = spelling_trim(cell->text);
        if (!reader->options->keeps_guards)
            cell->text = csv_unguard(cell->text);
        if (i == reader->key)
            parsed->key = cell->text;
        else if (column->field != FIELD_ORDINARY)
            parsed->own[column->field] = cell->text;
        else
            parsed->has_values |= column->name.size && cell->text.size;
    }
    return 0;
}

static int append_number(struct reader *reader, size_t position)
{
    struct buffer *record = &reader->importer->record;
    struct slice text = spelling_trim(reader->row.cells[position].text);
    struct slice name = buffer_slice(&reader->columns.list[position].name);
    uint8_t decimal = reader->options->decimal;
    if (text.size == 0) {
        buffer_append_text(record, "null");
        return 0;
    }
    /* Spreadsheets write semicolons where the comma is the decimal mark. */
    bool doubtful = !decimal && reader->dialect.delimiter == ';' && numeral_is_ambiguous(text);
    if (!doubtful && numeral_append(record, text, decimal) == 0)
        return 0;
    if (!decimal && (!numeral_append(record, text, '.') || !numeral_append(record, text, ',')))
        return INTAKE_REFUSE(reader->intake, reader->line,
                             "to read %s in column %s, give the decimal mark: --decimal point or "
                             "--decimal comma",
                             EXCERPT(text), EXCERPT(name));
    return INTAKE_REFUSE(reader->intake, reader->line,
                         "%s in column %s is not a number; without --number it stays text",
                         EXCERPT(text), EXCERPT(name));
}

static int append_value(struct reader *reader, size_t position)
{
    if (reader->columns.list[position].is_number)
        return append_number(reader, position);
    object_append_string(&reader->importer->record, reader->row.cells[position].text);
    return 0;
}

static int append_member(struct reader *reader, size_t position, bool first)
{
    if (!first)
        buffer_append_byte(&reader->importer->record, ',');
    buffer_append_slice(&reader->importer->record,
                        buffer_slice(&reader->columns.list[position].prefix));
    return append_value(reader, position);
}

static int make_record(struct reader *reader)
{
    struct buffer *record = &reader->importer->record;
    int error = 0;
    buffer_append_byte(record, '{');
    for (size_t i = 0; !error && i < reader->named; i++) {
        if (column_is_ordinary(&reader->columns.list[i]))
            error = append_member(reader, i, record->size == 1);
    }
    buffer_append(record, "}\n", 2);
    return error;
}

/* The column that shows this member of `original`, or NO_COLUMN. */
static size_t column_of(const struct reader *reader, size_t member)
{
    size_t position = columns_find(&reader->columns, reader->original.members[member].name, member);
    return position != NO_COLUMN && column_is_ordinary(&reader->columns.list[position]) ? position
                                                                                        : NO_COLUMN;
}

/* A value that is no string stays none if it can. */
static int append_edited(struct reader *reader, const struct member *member, size_t position)
{
    struct slice cell = reader->row.cells[position].text;
    if (member_is_string(member) || !object_is_token(cell))
        return append_value(reader, position);
    buffer_append_slice(&reader->importer->record, cell);
    return 0;
}

/* Copies `data`, with the cells that somebody has changed or filled since the export. */
static int patch_record(struct reader *reader, struct slice data)
{
    struct buffer *record = &reader->importer->record;
    struct object *original = &reader->original;
    int error = object_parse(original, data);
    if (error)
        return error == -ENOMEM
                   ? no_memory(reader)
                   : INTAKE_REFUSE(reader->intake, reader->line,
                                   "its .data is not a JSON object: %s", original->problem);
    memset(reader->shown, 0xff, reader->columns.count * sizeof *reader->shown);
    for (size_t i = 0; i < original->count; i++) {
        size_t position = column_of(reader, i);
        if (position != NO_COLUMN)
            reader->shown[position] = i;
    }
    const uint8_t *copied = data.data, *brace = memrchr(data.data, '}', data.size);
    for (size_t i = 0; !error && i < original->count; i++) {
        const struct member *member = &original->members[i];
        size_t position = column_of(reader, i);
        if (position == NO_COLUMN || reader->shown[position] != i ||
            (slice_equal(reader->row.cells[position].text, item_cell_of(member)) &&
             !(reader->columns.list[position].is_number && member_is_string(member))))
            continue;
        buffer_append(record, copied, member->token.data - copied);
        copied = member->token.data + member->token.size;
        error = append_edited(reader, member, position);
    }
    buffer_append(record, copied, brace - copied);
    for (size_t i = 0, members = original->count; !error && i < reader->named; i++) {
        if (reader->shown[i] == NO_COLUMN && column_is_ordinary(&reader->columns.list[i]) &&
            reader->row.cells[i].text.size)
            error = append_member(reader, i, members++ == 0);
    }
    buffer_append(record, brace, data.data + data.size - brace);
    return error;
}

static bool looks_like_total(struct slice key)
{
    static const char *const words[] = {"total", "totals", "total:", "grand total", "sum"};
    for (size_t i = 0; key.size && key.data[0] >= 'A' && i < COUNT_OF(words); i++) {
        if (spelling_is_like(key, slice_text(words[i])))
            return true;
    }
    return false;
}

static int take_row(struct reader *reader)
{
    if (is_blank_from(&reader->row, 0) || repeats_header(reader))
        return 0;
    struct parsed_row parsed = {.line = reader->line};
    int error = check_width(reader);
    if (!error)
        error = clean_cells(reader, &parsed);
    reader->total_line = looks_like_total(parsed.key) ? reader->line : 0;
    reader->importer->record.size = 0;
    if (!error && parsed.own[FIELD_TYPE].size == 0)
        error = make_record(reader);
    else if (!error && item_find_type(parsed.own[FIELD_TYPE]) == ROW_JSON)
        error = patch_record(reader, parsed.own[FIELD_DATA]);
    return error ? error : importer_take_row(reader->importer, &parsed);
}

static int refuse_syntax(const struct reader *reader, enum csv_outcome outcome)
{
    if (outcome == CSV_NO_MEMORY)
        return no_memory(reader);
    if (outcome == CSV_TOO_WIDE)
        return INTAKE_REFUSE(reader->intake, reader->line, "the row has more than %d cells",
                             CSV_CELLS_MAX);
    return INTAKE_REFUSE(reader->intake, reader->line + reader->row.lines,
                         "cell %zu starts with a quote, but %s; double each quote inside it, or "
                         "give --no-quotes if quotes are ordinary text in this file",
                         reader->row.count,
                         outcome == CSV_OPEN_QUOTE ? "none closes it" : "does not end at the next");
}

/* DOS programs end a file with Ctrl-Z. */
static bool is_at_end(const struct intake *intake)
{
    return intake->ended &&
           (intake->window.size == 0 || slice_equal(intake->window, slice_text("\x1a")));
}

static int read_rows(struct reader *reader)
{
    struct intake *intake = reader->intake;
    struct csv_row *row = &reader->row;
    int error = 0;
    for (intake_take(intake, row->size, row->lines); !error && !is_at_end(intake);) {
        reader->line = intake->line;
        enum csv_outcome outcome = csv_parse(row, reader->dialect, intake->window, intake->ended);
        if (outcome == CSV_ROW) {
            intake_take(intake, row->size, row->lines);
            error = take_row(reader);
        } else {
            error =
                outcome == CSV_INCOMPLETE ? intake_widen(intake) : refuse_syntax(reader, outcome);
        }
    }
    return error;
}

int importer_read_csv(struct importer *importer)
{
    struct reader reader = {importer, importer->options, importer->intake, .line = 0};
    int error = read_header(&reader);
    if (!error)
        error = read_rows(&reader);
    if (!error && reader.total_line)
        intake_complain(reader.intake, reader.total_line,
                        "warning: the last row looks like a total, but counts as a record");
    csv_row_free(&reader.row);
    columns_free(&reader.columns);
    object_free(&reader.original);
    free(reader.shown);
    return error;
}
