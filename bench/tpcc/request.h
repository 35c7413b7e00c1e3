/* What a terminal asks for, after clauses 2.4.1 to 2.8.1, and what it gets back. */
#pragma once

#include "bench/tpcc/chance.h"

enum request_kind {
    DO_NEW_ORDER,
    DO_PAYMENT,
    DO_ORDER_STATUS,
    DO_DELIVERY,
    DO_STOCK_LEVEL,
    DO_RESTOCK, /* the hybrid's long transaction */
    REQUEST_KINDS,
};

extern const char *const request_names[REQUEST_KINDS];

struct wish {
    int item;
    int warehouse;
    int quantity;
};

struct request {
    enum request_kind kind;
    int warehouse;
    int district;
    int64_t date;

    int customer; /* 0 if `last_name` chooses the customer */
    char last_name[LAST_NAME_SIZE];
    int customer_warehouse;
    int customer_district;

    /* New-Order. The items differ and ascend, so that a system that locks has no deadlocks. */
    struct wish wishes[MOST_ORDER_LINES];
    int wish_count;
    bool has_unused_item; /* as its last; the transaction must then roll back */

    int amount;    /* Payment */
    int carrier;   /* Delivery */
    int threshold; /* Stock-Level */

    /* Restock looks at the stock that those of the first `suppliers` supply who are in `region`. */
    const struct scale *scale;
    const char *level;
    int suppliers;
    int region;
};

enum {
    REPLY_FIGURES = 3
};

/* Every system also hands its client the rest of what the terminal would show. The figures are:
 *
 *   New-Order     the order; its total; its lines of brand-name items
 *   Payment       the customer; the new balance; the bytes of C_DATA shown
 *   Order-Status  the customer; the last order; the sum of its lines
 *   Delivery      the orders delivered; the sum of their identifiers; the sum of their lines
 *   Stock-Level   the items that are low
 *   Restock       the stock rows read; those raised; the least quantity */
struct reply {
    int64_t figures[REPLY_FIGURES];
    bool rolled_back;
};

/* Draws the next request of a terminal. For Restock it leaves `level` and `suppliers` to be set. */
void request_draw(const struct scale *scale, unsigned terminal, uint64_t *random,
                  struct request *request);

static inline bool request_is_read_only(const struct request *request)
{
    return request->kind == DO_ORDER_STATUS || request->kind == DO_STOCK_LEVEL;
}

static inline bool request_is_local(const struct request *request)
{
    for (int i = 0; i < request->wish_count; i++) {
        if (request->wishes[i].warehouse != request->warehouse)
            return false;
    }
    return true;
}

/* An order's total, from the sum of its lines. */
static inline int64_t reply_total(int64_t sum, int64_t discount, int64_t taxes)
{
    return sum * (10000 - discount) * (10000 + taxes) / 100000000;
}

static inline bool reply_is_brand(struct slice data)
{
    return data.size && memmem(data.data, data.size, "ORIGINAL", strlen("ORIGINAL"));
}
