/* Items as rows of CSV or TSV: FIELD_KEY, the ordinary columns, FIELD_TYPE and FIELD_DATA. */
#include "cli/rows/csv.h"
#include "cli/rows/exporter.h"
#include "cli/rows/spelling.h"

/* An import skips such a row. */
static bool looks_like_header(const struct exporter *exporter)
{
    for (size_t i = 0; i < exporter->columns.count; i++) {
        if (!spelling_is_like(exporter->cells[i], buffer_slice(&exporter->columns.list[i].name)))
            return false;
    }
    return exporter->columns.count > 1;
}

bool exporter_cells_suffice(struct exporter *exporter, const struct item *item)
{
    struct buffer *record = &exporter->scratch;
    if (exporter->type != ROW_JSON || exporter->object.count != exporter->columns.count)
        return false;
    record->size = 0;
    buffer_append_byte(record, '{');
    for (size_t i = 0; i < exporter->columns.count; i++) {
        buffer_append(record, ",", i > 0);
        buffer_append_slice(record, buffer_slice(&exporter->columns.list[i].prefix));
        object_append_string(record, exporter->cells[i]);
    }
    buffer_append_text(record, "}\n");
    return slice_equal(buffer_slice(record), item->bytes) && !looks_like_header(exporter);
}

static void append_cell(struct exporter *exporter, struct slice text)
{
    csv_append_cell(&exporter->output, text, !exporter->options->omits_guards);
    buffer_append_byte(&exporter->output, exporter->options->delimiter);
}

/* A row has at least one cell. */
static void end_row(struct exporter *exporter)
{
    if (!buffer_status(&exporter->output))
        exporter->output.data[exporter->output.size - 1] = '\n';
}

void exporter_append_header(struct exporter *exporter)
{
    if (exporter->needs_key)
        append_cell(exporter, slice_text(item_field_name(FIELD_KEY)));
    for (size_t i = 0; i < exporter->columns.count; i++)
        append_cell(exporter, buffer_slice(&exporter->columns.list[i].name));
    if (exporter->needs_data) {
        append_cell(exporter, slice_text(item_field_name(FIELD_TYPE)));
        append_cell(exporter, slice_text(item_field_name(FIELD_DATA)));
    }
    end_row(exporter);
}

void exporter_append_csv(struct exporter *exporter, const struct item *item)
{
    if (exporter->needs_key)
        append_cell(exporter, exporter_own_text(exporter, item, FIELD_KEY));
    for (size_t i = 0; i < exporter->columns.count; i++)
        append_cell(exporter, exporter->cells[i]);
    if (exporter->needs_data) {
        bool plain = exporter_cells_suffice(exporter, item);
        append_cell(exporter, slice_text(item_type_name(plain ? ROW_FIELDS : exporter->type)));
        append_cell(exporter,
                    plain ? slice_text("") : exporter_own_text(exporter, item, FIELD_DATA));
    }
    end_row(exporter);
}
