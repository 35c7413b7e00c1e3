/* The twelve consistency conditions of clause 3.3.2, and a comparison with what the clients were
 * told. A system reports the facts of all its rows in any order, and the census judges them. */
#pragma once

#include "base/buffer.h"
#include "bench/tpcc/model.h"

/* Each is followed by its numbers. `w`, `d`, `c` and `o` are a warehouse, a district, a customer
 * and an order. */
enum fact {
    FACT_WAREHOUSE,     /* w, W_YTD */
    FACT_DISTRICT_YTD,  /* w, d, D_YTD */
    FACT_DISTRICT_NEXT, /* w, d, D_NEXT_O_ID */
    FACT_CUSTOMER,      /* w, d, c, C_BALANCE, C_YTD_PAYMENT, C_DELIVERY_CNT */
    FACT_HISTORY,       /* the customer's w, d and c; the payment's w and d; H_AMOUNT */
    FACT_NEW_ORDER,     /* w, d, o */
    FACT_ORDER,         /* w, d, o, c, O_CARRIER_ID, O_OL_CNT */
    FACT_ORDER_LINE,    /* w, d, o, OL_QUANTITY, OL_AMOUNT, OL_DELIVERY_D */
    FACT_STOCK,         /* w, S_YTD */
    FACTS,
};

/* What the acknowledged transactions add up to. */
struct acknowledged {
    int64_t orders;
    int64_t paid;
    int64_t deliveries;
    bool may_lose_stock; /* a read-committed transaction has overwritten stock rows */
};

struct census;

/* Returns NULL without memory. */
struct census *census_create(const struct scale *scale, const struct acknowledged *acknowledged);
void census_free(struct census *census);

/* Returns 0, -ENOMEM, -EBADMSG if a key is impossible, or -EINTR soon after interrupt_pending(). */
MUST_CHECK int census_note(struct census *census, enum fact fact, const int64_t *numbers);

/* Returns 0, or -EBADMSG after saying in `complaint` what does not hold. Call it once. */
MUST_CHECK int census_judge(struct census *census, struct buffer *complaint);
