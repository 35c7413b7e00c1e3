/* The syntax of CSV and TSV: RFC 4180, with any line end, and blanks round a quoted cell. Nothing
 * here prints.
 *
 * libcsv does not fit: it tells neither which cells were quoted nor where a row starts, and it
 * takes a quote inside a plain cell (5" disk) only in a mode that also takes broken quoting. */
#pragma once

#include "base/buffer.h"

enum {
    CSV_CELLS_MAX = 32768,
};

struct csv_dialect {
    uint8_t delimiter;
    bool ignores_quotes;
};

struct csv_cell {
    struct slice text;
    bool quoted;
};

/* A zeroed struct is ready. The cells last until the next row, and no longer than the text. */
struct csv_row {
    struct csv_cell *cells;
    size_t count;
    size_t size;    /* in the text, with its line end */
    uint64_t lines; /* how many line ends that holds; after an error, how many come before it */

    size_t capacity;
    struct buffer unquoted;
};

enum csv_outcome {
    CSV_ROW,
    CSV_INCOMPLETE, /* more text is needed */
    CSV_OPEN_QUOTE,
    CSV_STRAY_QUOTE, /* text follows a closing quote */
    CSV_TOO_WIDE,
    CSV_NO_MEMORY,
};

/* Parses the first row of `text`, after which nothing follows if it is the `last`. */
enum csv_outcome csv_parse(struct csv_row *row, struct csv_dialect dialect, struct slice text,
                           bool last);
void csv_row_free(struct csv_row *row);

/* Appends the cell, in quotes if any dialect needs them. With `guard`, one that a spreadsheet would
 * take for a formula gets an apostrophe in front, and so does one that looks guarded already. */
void csv_append_cell(struct buffer *out, struct slice text, bool guard);
/* Takes that apostrophe off. */
struct slice csv_unguard(struct slice text);
