/* The catalog as keys.
 *
 * Every key of a store starts with its table's id as an ordered number. Table 0 is the catalog. It
 * lives in the hot engine, so its changes are versioned, validated and logged like all others.
 *
 *   0 'e' 0 NAME  ->  'd' and a varint id    a table's name; this is the root folder's entry too
 *   0 'r' ID      ->  a byte                 its route: the engine that holds it, plus
 *                                          CATALOG_MOVING while the other still has some keys
 *
 * Any other key of table 0 is a property, which the catalog keeps without understanding it. */
#pragma once

#include "base/bytes.h"
#include "engines/times.h"

enum {
    CATALOG_TABLE = 0,
    CATALOG_NAME_TAG = 'e',
    CATALOG_NAME_KIND = 'd',
    CATALOG_ROUTE_TAG = 'r',
    CATALOG_ROUTE_KEY_MAX = 2 + ORDERED_MAX,
    CATALOG_MOVING = 2,
    CATALOG_ROUTE_COUNT = 4,
};

/* As the catalog's file gives it. */
static inline const char *catalog_route_name(uint8_t route)
{
    static const char *const names[CATALOG_ROUTE_COUNT] = {"hot", "bulk", "to hot", "to bulk"};
    return names[route];
}

static inline uint64_t key_table(struct slice key)
{
    struct decoder decoder = {.rest = key};
    return take_ordered(&decoder);
}

/* The keys below this one are the catalog's. */
static inline struct slice catalog_end_key(void)
{
    return slice_text("\1");
}

static inline struct slice catalog_route_key(uint8_t bytes[CATALOG_ROUTE_KEY_MAX], uint64_t table)
{
    bytes[0] = 0;
    bytes[1] = CATALOG_ROUTE_TAG;
    return slice_of(bytes, put_ordered(bytes + 2, table) - bytes);
}
