/* Writes a table's items as rows to standard output, so that an import gives the same items.
 *
 * A first pass finds the columns, and whether the fields of our own are needed: a table that came
 * from a CSV file leaves as that file, with nothing added. Every failure is printed. */
#pragma once

#include "cli/rows/columns.h"
#include "cli/rows/object.h"
#include "cli/rows/progress.h"
#include "cli/rows/tour.h"

struct export_options {
    uint8_t delimiter; /* 0 for JSON Lines */
    bool omits_guards;
};

MUST_CHECK int exporter_run(const struct export_options *options, const struct address *address);

/* The rest is for the files of this module. */

struct exporter {
    const struct export_options *options;
    struct progress progress;
    struct buffer output;

    /* What the first pass has found. */
    struct columns columns;
    uint64_t *key_counts; /* for each column: how many records it names */
    bool needs_key;       /* no column names all */
    bool needs_data;

    /* The item at hand. */
    enum row_type type;   /* never ROW_FIELDS */
    struct object object; /* for ROW_JSON; otherwise it has no members */
    struct slice *cells;  /* for each column */
    struct buffer scratch;
};

/* Gives FIELD_KEY or FIELD_DATA, until the next use of `scratch`. */
struct slice exporter_own_text(struct exporter *exporter, const struct item *item,
                               enum own_field field);

/* csv_export.c */
/* Whether an import would make exactly these bytes of `cells`. */
bool exporter_cells_suffice(struct exporter *exporter, const struct item *item);
void exporter_append_header(struct exporter *exporter);
void exporter_append_csv(struct exporter *exporter, const struct item *item);

/* jsonl_export.c */
void exporter_append_jsonl(struct exporter *exporter, const struct item *item);
