#include "bench/tpcc/request.h"

#include <time.h>

const char *const request_names[REQUEST_KINDS] = {"new_order", "payment",     "order_status",
                                                  "delivery",  "stock_level", "restock"};

static enum request_kind draw_kind(const struct scale *scale, uint64_t *random)
{
    static const int standard_percents[REQUEST_KINDS] = {45, 43, 4, 4, 4, 0};
    static const int hybrid_percents[REQUEST_KINDS] = {40, 38, 4, 4, 4, 10};
    const int *percents = scale->suppliers ? hybrid_percents : standard_percents;
    int left = chance_between(random, 0, 99);
    int kind = 0;
    while (kind < DO_RESTOCK && left >= percents[kind])
        left -= percents[kind++];
    return kind;
}

/* Gives `home`, or in `percent` of the cases another warehouse if there is one. */
static int draw_warehouse(const struct scale *scale, uint64_t *random, int home, int percent)
{
    if (scale->warehouses == 1 || !chance_percent(random, percent))
        return home;
    int other = chance_between(random, 1, scale->warehouses - 1);
    return other + (other >= home);
}

static int draw_customer(const struct scale *scale, uint64_t *random)
{
    return chance_skewed(random, 1023, CUSTOMER_SHIFT, 1, scale->customers);
}

static void draw_customer_or_name(const struct scale *scale, uint64_t *random,
                                  struct request *request)
{
    if (chance_percent(random, 60))
        chance_spell_name(chance_name_number(random, scale, NAME_SHIFT_OF_RUN), request->last_name);
    else
        request->customer = draw_customer(scale, random);
}

/* Does nothing if the item is there already. */
static void insert_wish(struct request *request, struct wish wish)
{
    struct wish *at = request->wishes, *end = at + request->wish_count;
    while (at < end && at->item < wish.item)
        at++;
    if (at < end && at->item == wish.item)
        return;
    memmove(at + 1, at, (end - at) * sizeof *at);
    *at = wish;
    request->wish_count++;
}

static void draw_new_order(const struct scale *scale, uint64_t *random, struct request *request)
{
    request->customer = draw_customer(scale, random);
    int count = chance_between(random, FEWEST_ORDER_LINES, MOST_ORDER_LINES);
    while (request->wish_count < count) {
        struct wish wish = {.item = chance_skewed(random, 8191, ITEM_SHIFT, 1, scale->items)};
        wish.warehouse = draw_warehouse(scale, random, request->warehouse, 1);
        wish.quantity = chance_between(random, 1, 10);
        insert_wish(request, wish);
    }
    request->has_unused_item = chance_percent(random, 1);
    if (request->has_unused_item)
        request->wishes[count - 1].item = scale->items + 1;
}

static void draw_payment(const struct scale *scale, uint64_t *random, struct request *request)
{
    request->customer_warehouse = draw_warehouse(scale, random, request->warehouse, 15);
    if (request->customer_warehouse != request->warehouse)
        request->customer_district = chance_between(random, 1, DISTRICTS);
    draw_customer_or_name(scale, random, request);
    request->amount = chance_between(random, 100, 500000);
}

void request_draw(const struct scale *scale, unsigned terminal, uint64_t *random,
                  struct request *request)
{
    *request = (struct request){.scale = scale, .date = time(NULL)};
    request->kind = draw_kind(scale, random);
    request->customer_warehouse = request->warehouse = (int)terminal % scale->warehouses + 1;
    request->customer_district = request->district = chance_between(random, 1, DISTRICTS);
    switch (request->kind) {
    case DO_NEW_ORDER:
        draw_new_order(scale, random, request);
        break;
    case DO_PAYMENT:
        draw_payment(scale, random, request);
        break;
    case DO_ORDER_STATUS:
        draw_customer_or_name(scale, random, request);
        break;
    case DO_DELIVERY:
        request->carrier = chance_between(random, 1, 10);
        break;
    case DO_STOCK_LEVEL:
        request->district = (int)terminal / scale->warehouses % DISTRICTS + 1;
        request->threshold = chance_between(random, 10, 20);
        break;
    default:
        request->region = chance_between(random, 1, REGIONS);
    }
}
