/* The five transactions in PL/pgSQL. Each function returns the reply's three figures, and then the
 * rest of what the terminal shows. */
#pragma once

#include "bench/tpcc/request.h"

struct postgres_function {
    const char *definition;
    const char *call;
};

extern const struct postgres_function postgres_functions[DO_RESTOCK];
