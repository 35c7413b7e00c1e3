/* Items as JSON Lines: FIELD_KEY, the record's members, FIELD_TYPE and FIELD_DATA. */
#include "cli/rows/exporter.h"
#include "cli/rows/intake.h"

/* Whether an import would store these bytes for a line that has them. */
static bool is_line(struct slice record)
{
    return record.data[0] == '{' && intake_line_size(record) == record.size &&
           slice_equal(slice_skip(record, record.size - 2), slice_text("}\n"));
}

static void append_own(struct exporter *exporter, enum own_field field, struct slice text)
{
    object_append_string(&exporter->output, slice_text(item_field_name(field)));
    buffer_append_byte(&exporter->output, ':');
    object_append_string(&exporter->output, text);
}

static void append_members(struct exporter *exporter)
{
    struct buffer *out = &exporter->output;
    for (size_t i = 0; i < exporter->object.count; i++) {
        buffer_append_slice(out, exporter->object.members[i].name_token);
        buffer_append_byte(out, ':');
        object_append_compact(out, exporter->object.members[i].token);
        buffer_append_byte(out, ',');
    }
}

void exporter_append_jsonl(struct exporter *exporter, const struct item *item)
{
    struct buffer *out = &exporter->output;
    bool plain = exporter->type == ROW_JSON && is_line(item->bytes);
    buffer_append_byte(out, '{');
    if (exporter->needs_key) {
        append_own(exporter, FIELD_KEY, exporter_own_text(exporter, item, FIELD_KEY));
        buffer_append(out, ",", !plain || exporter->object.count > 0);
    }
    if (plain) {
        buffer_append_slice(out, slice_skip(item->bytes, 1));
        return;
    }
    append_members(exporter);
    append_own(exporter, FIELD_TYPE, slice_text(item_type_name(exporter->type)));
    if (exporter->type != ROW_FOLDER) {
        buffer_append_byte(out, ',');
        append_own(exporter, FIELD_DATA, exporter_own_text(exporter, item, FIELD_DATA));
    }
    buffer_append_text(out, "}\n");
}
