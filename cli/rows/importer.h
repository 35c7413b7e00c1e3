/* Turns the rows of a file into items. Every failure is printed, with its line. */
#pragma once

#include "cli/rows/intake.h"
#include "cli/rows/item.h"

struct import_options {
    struct slice key;
    /* The rest is for CSV and TSV. A zero leaves it to be found out. */
    uint8_t delimiter;
    uint8_t likely_delimiter; /* for a header with only one column */
    uint64_t header_line;
    uint8_t decimal;
    bool ignores_quotes;
    bool keeps_guards;
    const char **numbers; /* the names of columns */
    size_t number_count;
};

struct importer {
    const struct import_options *options;
    struct intake *intake;
    item_handler *handle;
    void *context;
    struct buffer path;
    struct buffer record; /* the format's reader makes it, for ROW_FIELDS and ROW_JSON */
};

/* What a format's reader has found in a row. What is missing is empty. */
struct parsed_row {
    uint64_t line;
    struct slice key;
    struct slice own[FIELD_ORDINARY];
    bool has_values; /* in ordinary fields other than the key */
};

/* csv_import.c and jsonl_import.c: each reads all of the intake. */
MUST_CHECK int importer_read_csv(struct importer *importer);
MUST_CHECK int importer_read_jsonl(struct importer *importer);

/* For those two: checks the row, and hands its item on. */
MUST_CHECK int importer_take_row(struct importer *importer, const struct parsed_row *row);
void importer_free(struct importer *importer);
