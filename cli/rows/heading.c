#include "cli/rows/heading.h"

#include <inttypes.h>

#include "cli/message.h"
#include "cli/rows/spelling.h"

enum {
    TITLE_LINES_MAX = 50,
};

struct search {
    struct intake *intake;
    const struct import_options *options;
    struct csv_row *row;
    char delimiters[8]; /* the likeliest first */
};

/* A line, read with one delimiter. */
struct candidate {
    struct slice rest; /* of the window, from there on */
    uint64_t line;
    uint8_t delimiter;
    size_t size;   /* of the row that starts there; 0 if it is malformed */
    size_t filled; /* cells that are not blank */
    bool has_key;
    uint8_t rival; /* another delimiter that does as well */
};

struct slice heading_name(const struct import_options *options, struct slice cell)
{
    cell = spelling_trim(cell);
    return options->keeps_guards ? cell : csv_unguard(cell);
}

static struct candidate read_with(struct search *search, struct candidate line, uint8_t delimiter)
{
    struct csv_dialect dialect = {delimiter, search->options->ignores_quotes};
    struct candidate found = {line.rest, line.line, .delimiter = delimiter};
    if (csv_parse(search->row, dialect, line.rest, search->intake->ended) != CSV_ROW)
        return found;
    found.size = search->row->size;
    for (size_t i = 0; i < search->row->count; i++) {
        struct slice name = heading_name(search->options, search->row->cells[i].text);
        found.filled += name.size > 0;
        found.has_key |=
            spelling_is_like(name, search->options->key) || item_find_field(name) == FIELD_KEY;
    }
    return found;
}

static struct candidate read_best(struct search *search, struct candidate line)
{
    struct candidate best = read_with(search, line, search->delimiters[0]);
    size_t best_count = search->row->count;
    for (const char *delimiter = search->delimiters + 1; *delimiter; delimiter++) {
        struct candidate other = read_with(search, line, *delimiter);
        /* A comma and then a tab is a comma and a blank. */
        if (best.has_key && other.has_key && best.filled > 1 && other.filled > 1 &&
            *delimiter != '\t') {
            best.rival = *delimiter;
        } else if (other.has_key != best.has_key
                       ? other.has_key
                       : other.filled && search->row->count > best_count) {
            best = other;
            best_count = search->row->count;
        }
    }
    return best;
}

/* Passes the whole row if it has been read, since a quoted cell may span lines. */
static struct candidate next_line(struct candidate line)
{
    size_t size = line.size ? line.size : intake_line_size(line.rest);
    uint64_t lines = intake_count_lines(slice_of(line.rest.data, size));
    return (struct candidate){slice_skip(line.rest, size), line.line + lines, .size = 0};
}

static struct candidate first_line(const struct search *search)
{
    return (struct candidate){search->intake->window, search->intake->line, .filled = 0};
}

static struct slice line_text(struct candidate line)
{
    return spelling_trim(slice_of(line.rest.data, intake_line_size(line.rest)));
}

/* A title may be the key column's name, so a row with nothing else counts only as a last resort. */
static struct candidate search_lines(struct search *search)
{
    struct candidate found = {0}, line = first_line(search);
    for (int seen = 0; line.rest.size && seen <= TITLE_LINES_MAX; line = next_line(line)) {
        if (line_text(line).size == 0)
            continue;
        line = read_best(search, line);
        if (line.has_key && line.filled > 1)
            return line;
        if (line.has_key && !found.has_key)
            found = line;
        if (search->options->header_line)
            break;
        seen++;
    }
    return found;
}

static int refuse_missing(struct search *search)
{
    struct intake *intake = search->intake;
    if (intake->stuck)
        return intake_widen(intake);
    struct candidate widest = {0}, line = first_line(search);
    for (int seen = 0; line.rest.size && seen <= TITLE_LINES_MAX; line = next_line(line)) {
        struct candidate best = read_best(search, line);
        if (line_text(line).size && (!widest.line || best.filled > widest.filled))
            widest = best;
        if (widest.filled > 1 || search->options->header_line)
            break;
        seen += line_text(line).size > 0;
    }
    if (!widest.line)
        return INTAKE_REFUSE(intake, intake->line, "there is no header: it is empty");
    return INTAKE_REFUSE(intake, widest.line,
                         "the header %s has no column %s; name one with --key, or give --delimiter "
                         "or --header-line",
                         EXCERPT(line_text(widest)), EXCERPT(search->options->key));
}

/* Otherwise a cell of data that happens to spell the key's name would drop all rows above it. */
static int check_titles(struct search *search, struct candidate header)
{
    for (struct candidate line = first_line(search); line.rest.size > header.rest.size;
         line = next_line(line)) {
        line = read_with(search, line, header.delimiter);
        if (line.filled >= header.filled)
            return INTAKE_REFUSE(search->intake, line.line,
                                 "this looks like the header, but has no column %s; if the header "
                                 "is line %" PRIu64 ", give --header-line %" PRIu64,
                                 EXCERPT(search->options->key), header.line, header.line);
    }
    return 0;
}

static int skip_to_line(struct intake *intake, uint64_t line)
{
    int error = 0;
    while (!error && intake->line < line && (intake->window.size || !intake->ended)) {
        size_t size = intake_line_size(intake->window);
        if (size < intake->window.size || intake->ended)
            intake_take(intake, size, 1);
        else
            error = intake_widen(intake);
    }
    while (!error && !intake->ended && !intake->stuck && intake->window.size < INTAKE_FIRST_WINDOW)
        error = intake_widen(intake);
    return error;
}

/* Excel takes a first line such as `sep=;` as naming the delimiter. */
static uint8_t take_hint(struct intake *intake)
{
    struct slice line = slice_of(intake->window.data, intake_line_size(intake->window));
    if (line.size < 6 || strncasecmp((const char *)line.data, "sep=", 4) != 0 ||
        spelling_trim(slice_skip(line, 5)).size || line.data[4] >= 0x80 ||
        strchr("\"\r\n", line.data[4]))
        return 0;
    intake_take(intake, line.size, 1);
    return line.data[4];
}

static void list_delimiters(struct search *search, uint8_t hinted)
{
    const struct import_options *options = search->options;
    uint8_t given = options->delimiter ? options->delimiter : hinted;
    char *end = search->delimiters;
    *end++ = (char)(given ? given : options->likely_delimiter);
    for (const char *usual = ",;\t|"; !given && *usual; usual++) {
        if (*usual != search->delimiters[0])
            *end++ = *usual;
    }
}

int heading_find(struct intake *intake, const struct import_options *options,
                 struct csv_dialect *dialect, struct csv_row *row)
{
    struct search search = {intake, options, row, ""};
    list_delimiters(&search, options->header_line == 1 ? 0 : take_hint(intake));
    int error = skip_to_line(intake, options->header_line);
    if (error)
        return error;
    struct candidate header = search_lines(&search);
    if (!header.has_key)
        return refuse_missing(&search);
    if (header.rival)
        return INTAKE_REFUSE(
            intake, header.line, "both %s and %s could part the columns; choose with --delimiter",
            EXCERPT(slice_of(&header.delimiter, 1)), EXCERPT(slice_of(&header.rival, 1)));
    error = check_titles(&search, header);
    if (error)
        return error;
    intake_take(intake, header.rest.data - intake->window.data, header.line - intake->line);
    *dialect = (struct csv_dialect){header.delimiter, options->ignores_quotes};
    INVARIANT(csv_parse(row, *dialect, intake->window, intake->ended) == CSV_ROW);
    return 0;
}
