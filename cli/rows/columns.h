/* The columns of a CSV or TSV file: distinct names in order. A zeroed struct has none. */
#pragma once

#include <jansson.h>

#include "cli/rows/item.h"

#define NO_COLUMN SIZE_MAX

struct column {
    struct buffer name;   /* empty for one that must stay empty */
    struct buffer prefix; /* the name as JSON, and a colon */
    enum own_field field;
    bool is_number;
};

struct columns {
    struct column *list;
    size_t count;
    size_t capacity;
    json_t *positions;
};

/* Returns 0, -ENOMEM, or -EEXIST if the name is taken. Any number of names may be empty. */
MUST_CHECK int columns_add(struct columns *columns, struct slice name);
/* Returns the position or NO_COLUMN, and is quickest if that is `guess`. */
size_t columns_find(const struct columns *columns, struct slice name, size_t guess);
void columns_free(struct columns *columns);

static inline bool column_is_ordinary(const struct column *column)
{
    return column->field == FIELD_ORDINARY && column->name.size;
}
