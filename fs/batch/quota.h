/* The limit on open transactions, which views and `.batch` handles share. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/common.h"

enum {
    OPEN_TRANSACTIONS_MAX = 10000,
};

struct quota {
    _Atomic uint32_t used;
};

/* Returns 0 or -EMFILE. */
MUST_CHECK static inline int quota_take(struct quota *quota)
{
    if (++quota->used <= OPEN_TRANSACTIONS_MAX)
        return 0;
    quota->used--;
    return -EMFILE;
}

static inline void quota_return(struct quota *quota)
{
    quota->used--;
}
