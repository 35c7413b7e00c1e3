/* One thing in a table, on its way to or from a row; and the fields in which a row says what its
 * other fields cannot. */
#pragma once

#include "base/buffer.h"

enum {
    ITEM_BYTES_MAX = 64 * 1024 * 1024,
};

enum item_kind {
    ITEM_RECORD,
    ITEM_LINK,
    ITEM_FOLDER,
};

struct item {
    enum item_kind kind;
    struct slice path;  /* from the table on */
    struct slice bytes; /* of a link, its target */
    uint64_t line;      /* of its row, in an import */
};

/* Returns 0, or an error that has been printed. The item lasts for the call. */
typedef int item_handler(void *context, const struct item *item);

enum own_field {
    FIELD_KEY,  /* the path, with `%XX` */
    FIELD_TYPE, /* a row_type */
    FIELD_DATA,
    FIELD_ORDINARY,
};

/* What FIELD_DATA holds. */
enum row_type {
    ROW_FIELDS, /* nothing: the record is made of the ordinary fields */
    ROW_JSON,   /* the record as it was spelled; where the ordinary fields differ, they count */
    ROW_TEXT,
    ROW_BASE64,
    ROW_LINK, /* the target, with `%XX` */
    ROW_FOLDER,
    ROW_TYPE_COUNT,
};

const char *item_field_name(enum own_field field);
enum own_field item_find_field(struct slice name);
const char *item_type_name(enum row_type type);
/* Returns ROW_TYPE_COUNT for an unknown one. */
enum row_type item_find_type(struct slice name);

/* Says why no entry can have that name, or returns NULL. */
const char *item_name_fault(struct slice name);

/* What a member looks like in a cell. */
struct member;
struct slice item_cell_of(const struct member *member);
