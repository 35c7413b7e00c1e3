#include "cli/rows/columns.h"

#include "base/array.h"
#include "cli/rows/object.h"

size_t columns_find(const struct columns *columns, struct slice name, size_t guess)
{
    if (name.size == 0)
        return NO_COLUMN;
    if (guess < columns->count && slice_equal(name, buffer_slice(&columns->list[guess].name)))
        return guess;
    json_t *position = json_object_getn(columns->positions, (const char *)name.data, name.size);
    return position ? (size_t)json_integer_value(position) : NO_COLUMN;
}

int columns_add(struct columns *columns, struct slice name)
{
    if (columns_find(columns, name, NO_COLUMN) != NO_COLUMN)
        return -EEXIST;
    if (!columns->positions)
        columns->positions = json_object();
    if (ARRAY_RESERVE(columns->list, columns->capacity, columns->count + 1) ||
        (name.size &&
         json_object_setn_new_nocheck(columns->positions, (const char *)name.data, name.size,
                                      json_integer((json_int_t)columns->count))))
        return -ENOMEM;
    struct column *column = &columns->list[columns->count++];
    *column = (struct column){.field = item_find_field(name)};
    buffer_append_slice(&column->name, name);
    object_append_string(&column->prefix, name);
    buffer_append_byte(&column->prefix, ':');
    return buffer_status(&column->name) ? -ENOMEM : buffer_status(&column->prefix);
}

void columns_free(struct columns *columns)
{
    for (size_t i = 0; i < columns->count; i++) {
        buffer_free(&columns->list[i].name);
        buffer_free(&columns->list[i].prefix);
    }
    free(columns->list);
    json_decref(columns->positions);
}
