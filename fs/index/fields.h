/* Finds the indexed fields in a record, in one pass and in fixed memory.
 *
 * Jansson cannot do this: it needs the whole record in memory, rounds fractions, and refuses large
 * integers. The syntax is that of RFC 8259, in UTF-8, after an optional byte-order mark. */
#pragma once

#include "fs/index/definitions.h"
#include "fs/index/value.h"

enum {
    JSON_NESTING_MAX = 128,
};

/* A record's bytes. It is asked only for those that it has. */
struct record_source {
    uint64_t size;
    int (*read)(void *context, uint64_t offset, size_t size, uint8_t *out);
    void *context;
};

/* Gives a value for each index of the list. A field is the names that lead to a member, joined by
 * dots; of members with one name the last counts. The value is empty unless the record is a JSON
 * object and the field a string, a number, true or false. Only the source can make it fail. */
MUST_CHECK int fields_extract(struct record_source source, const struct index_list *list,
                              struct value *values);
