#include "cli/rows/exporter.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/rows/spelling.h"

enum {
    COLUMNS_MAX = 1000, /* further fields show only in FIELD_DATA */
    COLUMN_NAME_MAX = 255,
    /* Escapes can make a row of text seven times its size, and that must fit INTAKE_ROW_MAX. */
    TEXT_MAX = 32 * 1024 * 1024,
    OUTPUT_SIZE = 128 * 1024,
};

static int no_memory(void)
{
    return MESSAGE_FAIL(-ENOMEM, "cannot export");
}

static bool has_own_field(const struct object *object)
{
    for (size_t i = 0; i < object->count; i++) {
        if (item_find_field(object->members[i].name) != FIELD_ORDINARY)
            return true;
    }
    return false;
}

static int classify(struct exporter *exporter, const struct item *item)
{
    int error = -EINVAL;
    if (item->kind != ITEM_RECORD) {
        exporter->type = item->kind == ITEM_LINK ? ROW_LINK : ROW_FOLDER;
    } else if (item->bytes.size > TEXT_MAX || !spelling_is_text(item->bytes)) {
        exporter->type = ROW_BASE64;
    } else {
        error = object_parse(&exporter->object, item->bytes);
        if (!error && has_own_field(&exporter->object))
            error = -EINVAL;
        exporter->type = error ? ROW_TEXT : ROW_JSON;
    }
    if (error)
        exporter->object.count = 0;
    return error == -ENOMEM ? no_memory() : 0;
}

struct slice exporter_own_text(struct exporter *exporter, const struct item *item,
                               enum own_field field)
{
    struct buffer *scratch = &exporter->scratch;
    scratch->size = 0;
    if (field == FIELD_KEY) {
        /* Otherwise this row could be taken for the header. */
        bool disguised = slice_equal(item->path, slice_text(item_field_name(FIELD_KEY)));
        buffer_append_text(scratch, disguised ? "%2E" : "");
        spelling_append_percent(scratch, slice_skip(item->path, disguised));
    } else if (exporter->type == ROW_LINK) {
        spelling_append_percent(scratch, item->bytes);
    } else if (exporter->type == ROW_BASE64) {
        spelling_append_base64(scratch, item->bytes);
    } else {
        return item->bytes;
    }
    return buffer_slice(scratch);
}

/* Of two members with one name, the last counts. */
static void fill_cells(struct exporter *exporter)
{
    for (size_t i = 0; i < exporter->columns.count; i++)
        exporter->cells[i] = slice_text("");
    for (size_t i = 0; i < exporter->object.count; i++) {
        const struct member *member = &exporter->object.members[i];
        size_t position = columns_find(&exporter->columns, member->name, i);
        if (position != NO_COLUMN)
            exporter->cells[position] = item_cell_of(member);
    }
}

/* An import trims the names in a header. */
static bool can_head_column(struct slice name)
{
    return name.size > 0 && name.size <= COLUMN_NAME_MAX && spelling_trim(name).size == name.size &&
           spelling_is_text(name);
}

static int add_columns(struct exporter *exporter)
{
    struct columns *columns = &exporter->columns;
    for (size_t i = 0; i < exporter->object.count && columns->count < COLUMNS_MAX; i++) {
        struct slice name = exporter->object.members[i].name;
        if (columns_find(columns, name, i) != NO_COLUMN || !can_head_column(name))
            continue;
        if (columns_add(columns, name))
            return no_memory();
        /* The records so far lack it. */
        exporter->needs_data |= exporter->progress.rows > 0;
    }
    return 0;
}

/* Credits each column whose one member an import would take as this record's name. */
static void count_keys(struct exporter *exporter, const struct item *item)
{
    if (spelling_trim(item->path).size != item->path.size || item_name_fault(item->path))
        return;
    uint64_t rows = exporter->progress.rows;
    for (size_t i = 0; i < exporter->object.count; i++) {
        const struct member *member = &exporter->object.members[i];
        size_t position = columns_find(&exporter->columns, member->name, i);
        if (position == NO_COLUMN)
            continue;
        bool names = member_can_be_key(member) && slice_equal(member->text, item->path);
        exporter->key_counts[position] =
            names && exporter->key_counts[position] == rows ? rows + 1 : UINT64_MAX;
    }
}

static int survey_item(void *context, const struct item *item)
{
    struct exporter *exporter = context;
    int error = classify(exporter, item);
    if (!error)
        error = add_columns(exporter);
    if (error)
        return error;
    count_keys(exporter, item);
    if (exporter->options->delimiter && !exporter->needs_data) {
        fill_cells(exporter);
        exporter->needs_data = !exporter_cells_suffice(exporter, item);
    }
    progress_step(&exporter->progress, 0);
    return 0;
}

static int flush(struct exporter *exporter)
{
    struct buffer *output = &exporter->output;
    if (buffer_status(output) || buffer_status(&exporter->scratch))
        return no_memory();
    if (output->size && (fwrite(output->data, output->size, 1, stdout) != 1 || fflush(stdout)))
        return MESSAGE_FAIL(last_error(), "cannot write to standard output");
    output->size = 0;
    return 0;
}

static int write_item(void *context, const struct item *item)
{
    struct exporter *exporter = context;
    int error = classify(exporter, item);
    if (error)
        return error;
    if (exporter->options->delimiter) {
        fill_cells(exporter);
        exporter_append_csv(exporter, item);
    } else {
        exporter_append_jsonl(exporter, item);
    }
    progress_step(&exporter->progress, exporter->progress.rows);
    return exporter->output.size < OUTPUT_SIZE ? 0 : flush(exporter);
}

static int export_tour(struct exporter *exporter, struct tour *tour)
{
    progress_start(&exporter->progress, "reading", 0);
    int error = tour_each(tour, survey_item, exporter);
    if (error)
        return error;
    exporter->needs_key = true;
    for (size_t i = 0; i < exporter->columns.count; i++)
        exporter->needs_key &= exporter->key_counts[i] != exporter->progress.rows;
    if (exporter->options->delimiter)
        exporter_append_header(exporter);
    progress_start(&exporter->progress, "writing", exporter->progress.rows);
    error = tour_each(tour, write_item, exporter);
    return error ? error : flush(exporter);
}

int exporter_run(const struct export_options *options, const struct address *address)
{
    struct slice cells[COLUMNS_MAX];
    uint64_t key_counts[COLUMNS_MAX] = {0};
    struct exporter exporter = {options, .key_counts = key_counts, .cells = cells};
    struct tour tour;
    int error = tour_open(&tour, address);
    if (error)
        return error;
    progress_init(&exporter.progress);
    exporter.progress.wanted &= !isatty(STDOUT_FILENO);
    error = export_tour(&exporter, &tour);
    progress_end(&exporter.progress);
    tour_close(&tour);
    buffer_free(&exporter.output);
    buffer_free(&exporter.scratch);
    columns_free(&exporter.columns);
    object_free(&exporter.object);
    return error;
}
