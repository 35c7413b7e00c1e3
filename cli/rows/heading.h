/* Finds the header of a CSV or TSV file, and with it the delimiter: it is the first row that has
 * the key column. Only what looks like a title may stand above it. */
#pragma once

#include "cli/rows/csv.h"
#include "cli/rows/importer.h"

/* Leaves the header in `row`, and at the start of the intake's window. Prints every failure. */
MUST_CHECK int heading_find(struct intake *intake, const struct import_options *options,
                            struct csv_dialect *dialect, struct csv_row *row);

/* The name that a cell of the header gives its column. */
struct slice heading_name(const struct import_options *options, struct slice cell);
