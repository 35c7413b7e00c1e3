/* What saving and loading the catalog share. */
#pragma once

#include <sqlite3.h>

#include "base/checksum.h"
#include "catalog/catalog.h"
#include "catalog/catalog_keys.h"

#define CATALOG_APPLICATION_ID 0x74646673 /* "tdfs" */

enum {
    CATALOG_NAME_VALUE_MAX = 1 + VARINT_MAX,
};

static inline struct slice catalog_name_value(uint8_t bytes[CATALOG_NAME_VALUE_MAX], uint64_t table)
{
    bytes[0] = CATALOG_NAME_KIND;
    return slice_of(bytes, put_varint(bytes + 1, table) - bytes);
}

static inline struct slice catalog_name_prefix(void)
{
    static const uint8_t prefix[] = {0, CATALOG_NAME_TAG, 0};
    return slice_of(prefix, sizeof prefix);
}

/* A sum, so the order of the items makes no difference. */
static inline uint64_t catalog_checksum(const struct catalog_stamp *stamp, struct slice items)
{
    uint8_t fields[16];
    put_u64(put_u64(fields, stamp->anchor.tick), stamp->serial);
    uint64_t sum = checksum(slice_of(fields, sizeof fields), stamp->store_id);
    for (struct change item; changes_next(&items, &item);)
        sum += checksum(item.value, checksum(item.key, 0));
    return sum;
}
