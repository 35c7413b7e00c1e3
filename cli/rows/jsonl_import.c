/* Makes a record of each line of a JSON Lines file, spelled as it is there. */
#include "cli/message.h"
#include "cli/rows/importer.h"
#include "cli/rows/object.h"
#include "cli/rows/spelling.h"

struct reader {
    struct importer *importer;
    struct intake *intake;
    struct object object;
    const struct member *key; /* in that, or NULL */
    struct buffer compact[2];
};

static int find_key(struct reader *reader, struct parsed_row *parsed)
{
    struct slice name = reader->importer->options->key;
    const struct member *members = reader->object.members;
    size_t matches = 0;
    reader->key = NULL;
    for (int exact = 1; exact >= 0 && !matches && item_find_field(name) == FIELD_ORDINARY;
         exact--) {
        for (size_t i = 0; i < reader->object.count; i++) {
            if (exact ? slice_equal(members[i].name, name)
                      : spelling_is_like(members[i].name, name)) {
                reader->key = &members[i];
                matches++;
            }
        }
    }
    if (matches > 1)
        return INTAKE_REFUSE(reader->intake, parsed->line,
                             "%zu fields could be the key %s; --key must spell exactly one",
                             matches, EXCERPT(name));
    if (!reader->key && !parsed->own[FIELD_KEY].size)
        return INTAKE_REFUSE(reader->intake, parsed->line,
                             "there is no field %s; name the key field with --key", EXCERPT(name));
    if (reader->key && !member_can_be_key(reader->key))
        return INTAKE_REFUSE(reader->intake, parsed->line,
                             "the key %s is %s, but must be a string or a number", EXCERPT(name),
                             EXCERPT(reader->key->token));
    parsed->key = reader->key ? reader->key->text : slice_of(NULL, 0);
    return 0;
}

static int find_fields(struct reader *reader, struct parsed_row *parsed)
{
    size_t ordinary = 0;
    for (size_t i = 0; i < reader->object.count; i++) {
        const struct member *member = &reader->object.members[i];
        enum own_field field = item_find_field(member->name);
        if (field == FIELD_ORDINARY)
            ordinary++;
        else if (!member_is_string(member) || parsed->own[field].data)
            return INTAKE_REFUSE(reader->intake, parsed->line, "%s must be one string",
                                 item_field_name(field));
        else
            parsed->own[field] = member->text;
    }
    int error = find_key(reader, parsed);
    parsed->has_values = ordinary > (reader->key != NULL);
    return error;
}

/* Copies the line without the fields of our own, and with the key's name as the user spells it.
 * Each member brings along what stands before it. */
static void make_record(struct reader *reader, struct slice line)
{
    struct buffer *record = &reader->importer->record;
    struct slice key_name = reader->importer->options->key;
    const uint8_t *end = line.data + 1;
    record->size = 0;
    buffer_append_byte(record, '{');
    for (size_t i = 0; i < reader->object.count; i++) {
        const struct member *member = &reader->object.members[i];
        const uint8_t *start = end, *name = member->name_token.data;
        end = member->token.data + member->token.size;
        if (item_find_field(member->name) != FIELD_ORDINARY)
            continue;
        if (i > 0 && record->size == 1)
            start = (const uint8_t *)memchr(start, ',', name - start) + 1;
        if (member == reader->key && !slice_equal(member->name, key_name)) {
            buffer_append(record, start, name - start);
            object_append_string(record, key_name);
            start = name + member->name_token.size;
        }
        buffer_append(record, start, end - start);
    }
    buffer_append(record, end, line.data + line.size - end);
    buffer_append_byte(record, '\n');
}

/* `data` is the record as it was spelled, unless somebody has changed the fields since. */
static void restore_spelling(struct reader *reader, struct slice data)
{
    struct buffer *record = &reader->importer->record, *compact = reader->compact;
    compact[0].size = compact[1].size = 0;
    object_append_compact(&compact[0], buffer_slice(record));
    object_append_compact(&compact[1], data);
    record->failed |= compact[0].failed || compact[1].failed;
    if (slice_equal(buffer_slice(&compact[0]), buffer_slice(&compact[1]))) {
        record->size = 0;
        buffer_append_slice(record, data);
    }
}

static int take_line(struct reader *reader, struct slice line, uint64_t number)
{
    struct parsed_row parsed = {.line = number};
    int error = object_parse(&reader->object, line);
    if (error == -ENOMEM)
        return MESSAGE_FAIL(error, "cannot read %s", reader->intake->name);
    if (error && (line.data[0] == '[' || line.size == 1))
        return INTAKE_REFUSE(reader->intake, number,
                             "each line must be a whole JSON object; jq -c '%s' makes such lines",
                             line.data[0] == '[' ? ".[]" : ".");
    if (error)
        return INTAKE_REFUSE(reader->intake, number, "this is not a JSON object: %s",
                             reader->object.problem);
    error = find_fields(reader, &parsed);
    if (error)
        return error;
    make_record(reader, line);
    if (item_find_type(parsed.own[FIELD_TYPE]) == ROW_JSON)
        restore_spelling(reader, parsed.own[FIELD_DATA]);
    return importer_take_row(reader->importer, &parsed);
}

int importer_read_jsonl(struct importer *importer)
{
    struct intake *intake = importer->intake;
    struct reader reader = {importer, intake, .key = NULL};
    int error = 0;
    while (!error && (intake->window.size || !intake->ended)) {
        struct slice line = slice_of(intake->window.data, intake_line_size(intake->window));
        if (line.size == intake->window.size && !intake->ended) {
            error = intake_widen(intake);
            continue;
        }
        intake_take(intake, line.size, 1);
        line = spelling_trim(line);
        error = line.size ? take_line(&reader, line, intake->line - 1) : 0;
    }
    object_free(&reader.object);
    buffer_free(&reader.compact[0]);
    buffer_free(&reader.compact[1]);
    return error;
}
