/* Growth for arrays on the heap. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/common.h"

/* Makes `items`, which has room for `capacity` elements, hold at least `wanted`. New elements are
 * zero. Evaluates to 0 or -ENOMEM. */
#define ARRAY_RESERVE(items, capacity, wanted) \
    array_reserve(&(items), &(capacity), wanted, sizeof(__typeof__(*(items))))

MUST_CHECK static inline int array_reserve(void *items_address, size_t *capacity, size_t wanted,
                                           size_t element_size)
{
    if (wanted <= *capacity)
        return 0;
    void *items;
    memcpy(&items, items_address, sizeof items);
    size_t grown = max_u64(max_u64(wanted, *capacity * 2), 8);
    items = reallocarray(items, grown, element_size);
    if (!items)
        return -ENOMEM;
    memset((char *)items + *capacity * element_size, 0, (grown - *capacity) * element_size);
    memcpy(items_address, &items, sizeof items);
    *capacity = grown;
    return 0;
}
