#include "fs/index/definitions.h"

#include "base/quote.h"
#include "fs/batch/text.h"

_Static_assert(2 + ORDERED_MAX + INDEX_SLOTS * (VARINT_MAX + 3 + FIELD_MAX) <= ENGINE_ITEM_MAX,
               "a table's definitions must fit an engine");
_Static_assert(3 * FIELD_MAX <= NAME_MAX, "and a field a name, with every byte escaped");

struct index *definitions_find(struct index_list *list, uint64_t id)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].id == id)
            return &list->items[i];
    }
    return NULL;
}

struct index *definitions_find_field(struct index_list *list, const struct index *like)
{
    for (size_t i = 0; i < list->count; i++) {
        if (index_same_field(&list->items[i], like))
            return &list->items[i];
    }
    return NULL;
}

void definitions_filter(struct index_list *list, bool (*keep)(const struct index *))
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (keep(&list->items[i]))
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

struct slice definitions_key(struct key *key, uint64_t table)
{
    key->data[0] = CATALOG_TABLE;
    key->data[1] = TAG_INDEXES;
    key->size = put_ordered(key->data + 2, table) - key->data;
    return key_slice(key);
}

uint64_t definitions_table(struct slice key)
{
    struct key again;
    uint64_t table = key_table(slice_skip(key, min_u64(2, key.size)));
    return slice_equal(key, definitions_key(&again, table)) ? table : CATALOG_TABLE;
}

int definitions_decode(struct slice bytes, struct index_list *list)
{
    struct decoder decoder = {.rest = bytes};
    for (list->count = 0; decoder.rest.size; list->count++) {
        uint64_t id = take_varint(&decoder);
        uint8_t state = take_byte(&decoder);
        uint8_t unique = take_byte(&decoder);
        struct slice field = take_slice(&decoder, take_byte(&decoder));
        if (decoder.failed || list->count == INDEX_SLOTS || id <= ROOT_INO || id == UINT64_MAX ||
            state > INDEX_REFUSED || unique > 1 || field.size == 0 || field.size > FIELD_MAX)
            return -EIO;
        struct index *index = &list->items[list->count];
        *index = (struct index){id, state, unique, .field_size = (uint8_t)field.size};
        slice_copy(index->field, field);
    }
    return 0;
}

int definitions_load(struct txn *txn, uint64_t table, enum txn_reading reading,
                     struct index_list *list)
{
    struct key key;
    struct engine_value value;
    list->count = 0;
    int error = txn_get(txn, definitions_key(&key, table), reading, &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    return definitions_decode(engine_value_slice(&value), list);
}

int definitions_save(struct txn *txn, uint64_t table, const struct index_list *list)
{
    struct key key;
    uint8_t bytes[ENGINE_ITEM_MAX], *end = bytes;
    for (const struct index *index = list->items; index < list->items + list->count; index++) {
        end = put_varint(end, index->id);
        *end++ = (uint8_t)index->state;
        *end++ = index->unique;
        *end++ = index->field_size;
        end = slice_copy(end, index_field(index));
    }
    definitions_key(&key, table);
    return list->count ? txn_put(txn, key_slice(&key), slice_of(bytes, end - bytes), TXN_BLIND)
                       : txn_delete(txn, key_slice(&key), TXN_BLIND);
}

/* Returns NULL, or what is wrong with the line. */
static const char *parse_line(struct slice line, struct buffer *field, struct index *index)
{
    buffer_reset(field);
    if (line.data[0] != '"')
        buffer_append_slice(field, text_take_word(&line));
    else if (quote_parse(&line, field))
        return "its quotes or escapes are not understood";
    if (field->size == 0 || field->size > FIELD_MAX)
        return "a field has 1 to 80 bytes";
    line = text_trim(line);
    *index = (struct index){.unique = line.size > 0, .field_size = (uint8_t)field->size};
    slice_copy(index->field, buffer_slice(field));
    if (line.size && !text_is(line, "unique"))
        return "only `unique` may follow the field; put a field with blanks in double quotes";
    return NULL;
}

static struct slice take_line(struct slice *text)
{
    const uint8_t *end = memchr(text->data, '\n', text->size);
    struct slice line = slice_of(text->data, end ? (size_t)(end - text->data) : text->size);
    *text = slice_skip(*text, line.size + (end != NULL));
    return text_trim(line);
}

/* Of two lines for one field, the later counts. */
int definitions_parse(struct slice text, struct index_list *list, struct buffer *reason)
{
    struct buffer field = {0};
    int error = 0;
    list->count = 0;
    while (!error && text.size) {
        struct slice line = take_line(&text);
        if (line.size == 0 || line.data[0] == '#')
            continue;
        struct index index;
        const char *complaint = parse_line(line, &field, &index);
        struct index *earlier = complaint ? NULL : definitions_find_field(list, &index);
        if (complaint || (!earlier && list->count == INDEXES_MAX)) {
            error = field.failed ? -ENOMEM : complaint ? -EINVAL : -E2BIG;
            text_append_excerpt(reason, line);
            buffer_printf(reason, ": %s", complaint ? complaint : "a table has at most 16 indexes");
        } else {
            *(earlier ? earlier : &list->items[list->count++]) = index;
        }
    }
    buffer_free(&field);
    return error;
}

void definitions_append_line(struct buffer *out, const struct index *index)
{
    struct slice field = index_field(index);
    size_t start = out->size;
    quote_append(out, field);
    /* Bare, it would read as a comment, or lose its byte-order mark. */
    bool is_misread = field.data[0] == '#' || text_trim(field).size != field.size;
    if (is_misread && !out->failed && out->data[start] != '"') {
        out->size = start;
        buffer_append_byte(out, '"');
        for (size_t i = 0; i < field.size; i++)
            buffer_printf(out, strchr("\"\\", field.data[i]) ? "\\%c" : "%c", field.data[i]);
        buffer_append_byte(out, '"');
    }
    buffer_append_text(out, index->unique ? " unique" : "");
}
