#include "bench/tpcc/census.h"

#include <inttypes.h>

#include "base/array.h"
#include "cli/interrupt.h"

enum {
    CONDITIONS = 12,
    FACTS_PER_SIGNAL_CHECK = 10000,
};

struct order_tally {
    int64_t delivered_amount;
    int32_t customer; /* 0 if there is no such order */
    int32_t promised_lines;
    int32_t lines;
    int32_t delivered_lines;
    bool has_carrier;
    bool is_new;
};

struct customer_tally {
    int64_t balance;
    int64_t ytd;
    int64_t paid;
    int64_t received;
};

struct district_tally {
    int64_t ytd;
    int64_t next_order;
    int64_t paid;
    int64_t deliveries;
    struct order_tally *orders; /* by identifier */
    size_t order_capacity;
    struct customer_tally *customers; /* the same */
};

struct warehouse_tally {
    int64_t ytd;
    struct district_tally districts[DISTRICTS];
};

struct census {
    struct scale scale;
    struct acknowledged acknowledged;
    uint64_t counts[FACTS];
    int64_t stock_sold;
    int64_t quantity_ordered; /* since the load */
    /* The first warehouse that breaks each condition, from 1. */
    int broken_in[CONDITIONS + 1];
    struct warehouse_tally warehouses[];
};

static struct district_tally *district_at(struct census *census, int index)
{
    return &census->warehouses[index / DISTRICTS].districts[index % DISTRICTS];
}

void census_free(struct census *census)
{
    for (int i = 0; i < census->scale.warehouses * DISTRICTS; i++) {
        free(district_at(census, i)->orders);
        free(district_at(census, i)->customers);
    }
    free(census);
}

struct census *census_create(const struct scale *scale, const struct acknowledged *acknowledged)
{
    struct census *census =
        calloc(1, sizeof *census + scale->warehouses * sizeof(struct warehouse_tally));
    if (!census)
        return NULL;
    census->scale = *scale;
    census->acknowledged = *acknowledged;
    for (int i = 0; i < scale->warehouses * DISTRICTS; i++) {
        struct district_tally *district = district_at(census, i);
        district->customers = calloc(scale->customers + 1, sizeof *district->customers);
        if (!district->customers) {
            census_free(census);
            return NULL;
        }
    }
    return census;
}

static bool is_id(int64_t id, int64_t most)
{
    return id >= 1 && id <= most;
}

/* `key` is a warehouse and a district. */
static struct district_tally *find_district(struct census *census, const int64_t *key)
{
    if (!is_id(key[0], census->scale.warehouses) || !is_id(key[1], DISTRICTS))
        return NULL;
    return &census->warehouses[key[0] - 1].districts[key[1] - 1];
}

static int note_of_customer(struct census *census, struct district_tally *district, enum fact fact,
                            const int64_t *numbers)
{
    if (!is_id(numbers[2], census->scale.customers))
        return -EBADMSG;
    struct customer_tally *customer = &district->customers[numbers[2]];
    if (fact == FACT_CUSTOMER) {
        customer->balance = numbers[3];
        customer->ytd = numbers[4];
        district->deliveries += numbers[5];
        return 0;
    }
    struct district_tally *payee = find_district(census, numbers + 3);
    if (!payee)
        return -EBADMSG;
    customer->paid += numbers[5];
    payee->paid += numbers[5];
    return 0;
}

static int note_of_order(struct census *census, struct district_tally *district, enum fact fact,
                         const int64_t *numbers)
{
    if (!is_id(numbers[2], census->scale.customers + census->acknowledged.orders))
        return -EBADMSG;
    int error = ARRAY_RESERVE(district->orders, district->order_capacity, numbers[2] + 1);
    if (error)
        return error;
    struct order_tally *order = &district->orders[numbers[2]];
    if (fact == FACT_NEW_ORDER) {
        order->is_new = true;
    } else if (fact == FACT_ORDER) {
        if (!is_id(numbers[3], census->scale.customers))
            return -EBADMSG;
        order->customer = (int32_t)numbers[3];
        order->has_carrier = numbers[4] != 0;
        order->promised_lines = (int32_t)numbers[5];
    } else {
        order->lines++;
        order->delivered_lines += numbers[5] != 0;
        order->delivered_amount += numbers[5] ? numbers[4] : 0;
        census->quantity_ordered += numbers[2] > census->scale.customers ? numbers[3] : 0;
    }
    return 0;
}

static int note_of_district(struct census *census, enum fact fact, const int64_t *numbers)
{
    struct district_tally *district = find_district(census, numbers);
    if (!district)
        return -EBADMSG;
    switch (fact) {
    case FACT_DISTRICT_YTD:
        district->ytd = numbers[2];
        return 0;
    case FACT_DISTRICT_NEXT:
        district->next_order = numbers[2];
        return 0;
    case FACT_CUSTOMER:
    case FACT_HISTORY:
        return note_of_customer(census, district, fact, numbers);
    default:
        return note_of_order(census, district, fact, numbers);
    }
}

int census_note(struct census *census, enum fact fact, const int64_t *numbers)
{
    if (++census->counts[fact] % FACTS_PER_SIGNAL_CHECK == 0 && interrupt_pending())
        return -EINTR;
    if (!is_id(numbers[0], census->scale.warehouses))
        return -EBADMSG;
    if (fact == FACT_WAREHOUSE)
        census->warehouses[numbers[0] - 1].ytd = numbers[1];
    else if (fact == FACT_STOCK)
        census->stock_sold += numbers[1];
    else
        return note_of_district(census, fact, numbers);
    return 0;
}

static void require(struct census *census, int warehouse, int condition, bool holds)
{
    if (!holds && !census->broken_in[condition])
        census->broken_in[condition] = warehouse;
}

static void judge_orders(struct census *census, int warehouse, struct district_tally *district)
{
    int64_t orders = 0, last = 0, news = 0, first_new = 0, last_new = 0, missing_lines = 0;
    for (int64_t id = 1; id < (int64_t)district->order_capacity; id++) {
        const struct order_tally *order = &district->orders[id];
        bool exists = order->customer != 0;
        orders += exists;
        last = exists ? id : last;
        if (order->is_new) {
            first_new = news++ ? first_new : id;
            last_new = id;
        }
        missing_lines += order->promised_lines - order->lines;
        district->customers[order->customer].received += order->delivered_amount;
        require(census, warehouse, 5, order->is_new == (exists && !order->has_carrier));
        require(census, warehouse, 6, order->lines == order->promised_lines);
        require(census, warehouse, 7,
                order->delivered_lines == (order->has_carrier ? order->lines : 0));
    }
    require(census, warehouse, 2, district->next_order - 1 == last && (!news || last_new == last));
    require(census, warehouse, 3, !news || last_new - first_new + 1 == news);
    require(census, warehouse, 4, missing_lines == 0);
    /* The specification's words hold only until the first Delivery; this adds those since. */
    require(census, warehouse, 11, orders - news == census->scale.delivered + district->deliveries);
}

static void judge_warehouse(struct census *census, int id)
{
    struct warehouse_tally *warehouse = &census->warehouses[id - 1];
    int64_t ytd = 0, paid = 0;
    for (int i = 0; i < DISTRICTS; i++) {
        struct district_tally *district = &warehouse->districts[i];
        ytd += district->ytd;
        paid += district->paid;
        judge_orders(census, id, district);
        require(census, id, 9, district->ytd == district->paid);
        for (int j = 1; j <= census->scale.customers; j++) {
            const struct customer_tally *customer = &district->customers[j];
            require(census, id, 10, customer->balance == customer->received - customer->paid);
            require(census, id, 12, customer->balance + customer->ytd == customer->received);
        }
    }
    require(census, id, 1, warehouse->ytd == ytd);
    require(census, id, 8, warehouse->ytd == paid);
}

static int compare(struct buffer *complaint, const char *what, int64_t found, int64_t expected)
{
    if (found == expected)
        return 0;
    buffer_printf(complaint, "%s: %" PRId64 " instead of %" PRId64, what, found, expected);
    return -EBADMSG;
}

static int compare_with_clients(struct census *census, struct buffer *complaint)
{
    const struct scale *scale = &census->scale;
    const struct acknowledged *told = &census->acknowledged;
    int64_t customers = (int64_t)scale->warehouses * DISTRICTS * scale->customers;
    int64_t paid = -customers * FIRST_PAYMENT, deliveries = 0;
    for (int i = 0; i < scale->warehouses * DISTRICTS; i++) {
        paid += district_at(census, i)->paid;
        deliveries += district_at(census, i)->deliveries;
    }
    /* An overwritten stock row forgets sales, but never gains any. */
    bool is_excused = told->may_lose_stock && census->stock_sold < census->quantity_ordered;
    const struct {
        const char *what;
        int64_t found;
        int64_t expected;
    } totals[] = {
        {"orders made", (int64_t)census->counts[FACT_ORDER] - customers, told->orders},
        {"cents paid", paid, told->paid},
        {"orders delivered", deliveries, told->deliveries},
        {"stock rows", (int64_t)census->counts[FACT_STOCK],
         (int64_t)scale->warehouses * scale->items},
        {"units taken from stock", census->stock_sold,
         is_excused ? census->stock_sold : census->quantity_ordered},
    };
    int error = 0;
    for (size_t i = 0; i < COUNT_OF(totals) && !error; i++)
        error = compare(complaint, totals[i].what, totals[i].found, totals[i].expected);
    return error;
}

int census_judge(struct census *census, struct buffer *complaint)
{
    for (int id = 1; id <= census->scale.warehouses; id++)
        judge_warehouse(census, id);
    bool consistent = true;
    for (int condition = 1; condition <= CONDITIONS; condition++) {
        if (!census->broken_in[condition])
            continue;
        buffer_printf(complaint, "%s %d in warehouse %d",
                      consistent ? "broken consistency conditions:" : ",", condition,
                      census->broken_in[condition]);
        consistent = false;
    }
    return consistent ? compare_with_clients(census, complaint) : -EBADMSG;
}
