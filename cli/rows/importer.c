#include "cli/rows/importer.h"

#include <limits.h>

#include "cli/message.h"
#include "cli/rows/spelling.h"

static const char *path_fault(struct slice path)
{
    if (path.size >= PATH_MAX)
        return "it is longer than 4095 bytes";
    for (const uint8_t *slash; (slash = memchr(path.data, '/', path.size));) {
        const char *fault = item_name_fault(slice_of(path.data, slash - path.data));
        if (fault)
            return fault;
        path = slice_skip(path, slash + 1 - path.data);
    }
    return item_name_fault(path);
}

static int find_path(struct importer *importer, const struct parsed_row *row, struct slice *path)
{
    bool has_key = spelling_trim(row->key).size > 0;
    if (!has_key && row->own[FIELD_KEY].size == 0)
        return INTAKE_REFUSE(importer->intake, row->line, "the key %s is empty",
                             EXCERPT(importer->options->key));
    importer->path.size = 0;
    if (!has_key)
        spelling_parse_percent(&importer->path, row->own[FIELD_KEY]);
    if (buffer_status(&importer->path))
        return MESSAGE_FAIL(-ENOMEM, "cannot read %s", importer->intake->name);
    *path = has_key ? row->key : buffer_slice(&importer->path);
    const char *fault = has_key ? item_name_fault(*path) : path_fault(*path);
    return fault ? INTAKE_REFUSE(importer->intake, row->line, "the key %s cannot name a record: %s",
                                 EXCERPT(*path), fault)
                 : 0;
}

static int decode_data(struct importer *importer, const struct parsed_row *row, enum row_type type)
{
    struct buffer *record = &importer->record;
    struct slice data = row->own[FIELD_DATA];
    record->size = 0;
    if (type == ROW_TEXT)
        buffer_append_slice(record, data);
    if (type == ROW_BASE64 && spelling_parse_base64(record, data))
        return INTAKE_REFUSE(importer->intake, row->line, "its .data is not Base64");
    if (type != ROW_LINK)
        return 0;
    spelling_parse_percent(record, data);
    if (record->size == 0 || record->size >= PATH_MAX || memchr(record->data, 0, record->size))
        return INTAKE_REFUSE(importer->intake, row->line, "a link cannot lead to %s",
                             EXCERPT(data));
    return 0;
}

static int find_bytes(struct importer *importer, const struct parsed_row *row, struct item *item)
{
    struct slice name = row->own[FIELD_TYPE];
    enum row_type type = name.size ? item_find_type(name) : ROW_FIELDS;
    if (type == ROW_TYPE_COUNT)
        return INTAKE_REFUSE(importer->intake, row->line,
                             "its .type is %s, and not json, text, base64, link or folder",
                             EXCERPT(name));
    bool is_raw = type != ROW_FIELDS && type != ROW_JSON;
    if (is_raw && row->has_values)
        return INTAKE_REFUSE(importer->intake, row->line,
                             "a row of .type %s has no place for other fields", EXCERPT(name));
    if ((type == ROW_FIELDS || type == ROW_FOLDER) && row->own[FIELD_DATA].size)
        return INTAKE_REFUSE(importer->intake, row->line,
                             "it has .data, so its .type must be json, text, base64 or link");
    int error = is_raw ? decode_data(importer, row, type) : 0;
    item->kind = type == ROW_LINK ? ITEM_LINK : type == ROW_FOLDER ? ITEM_FOLDER : ITEM_RECORD;
    item->bytes = buffer_slice(&importer->record);
    return error;
}

int importer_take_row(struct importer *importer, const struct parsed_row *row)
{
    struct item item = {.line = row->line};
    int error = find_path(importer, row, &item.path);
    if (!error)
        error = find_bytes(importer, row, &item);
    if (error)
        return error;
    if (buffer_status(&importer->record))
        return MESSAGE_FAIL(-ENOMEM, "cannot read %s", importer->intake->name);
    if (item.bytes.size > ITEM_BYTES_MAX)
        return INTAKE_REFUSE(importer->intake, row->line,
                             "the record is larger than 64 MiB; copy it in with cp");
    return importer->handle(importer->context, &item);
}

void importer_free(struct importer *importer)
{
    buffer_free(&importer->path);
    buffer_free(&importer->record);
}
