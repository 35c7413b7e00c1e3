#include "bench/tpcc/client.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define ORDER_KEY "%d-%d-%08" PRId64

/* The lines of one order. */
struct lines {
    struct row rows[MOST_ORDER_LINES];
    size_t count;
    int64_t sum;
};

static int take_lines(struct session *session, const struct record *record, struct lines *lines)
{
    lines->count = lines->sum = 0;
    for (struct decoder decoder = record_decoder(record); decoder.rest.size;) {
        if (lines->count == MOST_ORDER_LINES ||
            !layout_take(&decoder, LINE_LAYOUT, &lines->rows[lines->count]))
            return session_blame(session, &record->name, "not a list of lines");
        lines->sum += lines->rows[lines->count++].numbers[LINE_AMOUNT];
    }
    return 0;
}

/* Waits for all earlier reads too, if the customer is chosen by name. */
static int choose_customer(struct session *session, const struct request *request,
                           struct record *namesakes, int *customer)
{
    *customer = request->customer;
    if (*customer)
        return 0;
    session_get(session, namesakes, NAMESAKE_LAYOUT,
                record_name(CUSTOMER, "%d-%d.%s", request->customer_warehouse,
                            request->customer_district, request->last_name));
    int error = session_wait(session);
    if (!error)
        *customer = get_u16(namesakes->bytes + (namesakes->size / 2 - 1) / 2 * 2);
    return error;
}

static void take_from_stock(struct session *session, const struct request *request,
                            const struct wish *wish, struct record *stock)
{
    int64_t *numbers = stock->row.numbers;
    numbers[STOCK_QUANTITY] -= wish->quantity;
    if (numbers[STOCK_QUANTITY] < 10)
        numbers[STOCK_QUANTITY] += 91;
    numbers[STOCK_YTD] += wish->quantity;
    numbers[STOCK_ORDERS]++;
    numbers[STOCK_REMOTE_ORDERS] += wish->warehouse != request->warehouse;
    session_put_back(session, stock);
}

/* Stores the lines, and gives their sum. */
static int64_t put_lines(struct session *session, const struct request *request, int64_t order,
                         const struct record *items, const struct record *stocks)
{
    int64_t sum = 0;
    for (int i = 0; i < request->wish_count; i++) {
        const struct wish *wish = &request->wishes[i];
        int64_t amount = wish->quantity * items[i].row.numbers[ITEM_PRICE];
        layout_append(&session->value, LINE_LAYOUT,
                      (int64_t[]){wish->item, wish->warehouse, wish->quantity, amount, 0},
                      &stocks[i].row.texts[request->district - 1]);
        sum += amount;
    }
    session_put_value(
        session, record_name(ORDER_LINE, ORDER_KEY, request->warehouse, request->district, order));
    return sum;
}

static int new_order(struct session *session, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district, c = request->customer;
    struct record *warehouse = session->records, *district = warehouse + 1, *next = district + 1;
    struct record *customer = next + 1, *items = customer + 1, *stocks = items + MOST_ORDER_LINES;
    session_get(session, warehouse, PLACE_LAYOUT, record_name(WAREHOUSE, "%d", w));
    session_get(session, district, PLACE_LAYOUT, record_name(DISTRICT, "%d-%d", w, d));
    session_get(session, next, ORDER_ID_LAYOUT, record_name(DISTRICT, "%d-%d.next", w, d));
    session_get(session, customer, CUSTOMER_LAYOUT, record_name(CUSTOMER, "%d-%d-%d", w, d, c));
    for (int i = 0; i < request->wish_count; i++) {
        const struct wish *wish = &request->wishes[i];
        session_get_optional(session, &items[i], ITEM_LAYOUT, record_name(ITEM, "%d", wish->item));
        session_get_optional(session, &stocks[i], STOCK_LAYOUT,
                             record_name(STOCK, "%d-%d", wish->warehouse, wish->item));
    }
    int error = session_wait(session);
    if (error)
        return error;

    int64_t order = next->row.numbers[0]++, brands = 0;
    session_put_back(session, next);
    session_put(session, record_name(ORDERS, ORDER_KEY, w, d, order), ORDER_LAYOUT,
                (int64_t[]){c, 0, request->wish_count, request_is_local(request), request->date},
                NULL);
    session_put(session, record_name(ORDERS, "last-%d-%d-%d", w, d, c), ORDER_ID_LAYOUT, &order,
                NULL);
    session_put_value(session, record_name(NEW_ORDER, "%d-%d/%08" PRId64, w, d, order));
    for (int i = 0; i < request->wish_count; i++) {
        reply->rolled_back = !items[i].found;
        if (reply->rolled_back)
            return -ECANCELED;
        if (!stocks[i].found)
            return session_blame(session, &stocks[i].name, "missing");
        take_from_stock(session, request, &request->wishes[i], &stocks[i]);
        brands += reply_is_brand(items[i].row.texts[ITEM_DATA]) &&
                  reply_is_brand(stocks[i].row.texts[STOCK_DATA]);
    }
    int64_t total = reply_total(
        put_lines(session, request, order, items, stocks), customer->row.numbers[CUSTOMER_DISCOUNT],
        warehouse->row.numbers[PLACE_TAX] + district->row.numbers[PLACE_TAX]);
    *reply = (struct reply){.figures = {order, total, brands}};
    return 0;
}

static int note_bad_credit(struct session *session, const struct request *request, int customer,
                           struct record *data)
{
    int w = request->customer_warehouse, d = request->customer_district;
    session_get(session, data, RAW_LAYOUT, record_name(CUSTOMER, "%d-%d-%d.data", w, d, customer));
    int error = session_wait(session);
    if (error)
        return error;
    struct buffer *value = &session->value;
    buffer_printf(value, "%d %d %d %d %d %d ", customer, d, w, request->district,
                  request->warehouse, request->amount);
    buffer_append(value, data->bytes, min_u64(data->size, CUSTOMER_DATA_SIZE - value->size));
    session_put_value(session, data->name);
    return 0;
}

static void put_history(struct session *session, const struct request *request, int customer,
                        int64_t number, const struct slice names[2])
{
    char data[UINT8_MAX];
    int length = snprintf(data, sizeof data, "%.*s    %.*s", (int)min_u64(names[0].size, 10),
                          names[0].data, (int)min_u64(names[1].size, 10), names[1].data);
    session_put(session,
                record_name(HISTORY, ORDER_KEY, request->warehouse, request->district, number),
                HISTORY_LAYOUT,
                (int64_t[]){request->customer_warehouse, request->customer_district, customer,
                            request->amount, request->date},
                &(struct slice){(const uint8_t *)data, length});
}

static int payment(struct session *session, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district, c;
    struct record *warehouse = session->records, *district = warehouse + 1;
    struct record *warehouse_ytd = district + 1, *district_ytd = warehouse_ytd + 1;
    struct record *customer = district_ytd + 1, *spare = customer + 1;
    session_get(session, warehouse, PLACE_LAYOUT, record_name(WAREHOUSE, "%d", w));
    session_get(session, warehouse_ytd, WAREHOUSE_YTD_LAYOUT, record_name(WAREHOUSE, "%d.ytd", w));
    session_get(session, district, PLACE_LAYOUT, record_name(DISTRICT, "%d-%d", w, d));
    session_get(session, district_ytd, DISTRICT_YTD_LAYOUT,
                record_name(DISTRICT, "%d-%d.ytd", w, d));
    int error = choose_customer(session, request, spare, &c);
    if (error)
        return error;
    session_get(session, customer, CUSTOMER_LAYOUT,
                record_name(CUSTOMER, "%d-%d-%d", request->customer_warehouse,
                            request->customer_district, c));
    error = session_wait(session);
    bool is_bad = !error && slice_equal(customer->row.texts[CUSTOMER_CREDIT], slice_text("BC"));
    if (is_bad)
        error = note_bad_credit(session, request, c, spare);
    if (error)
        return error;

    int64_t *account = customer->row.numbers;
    account[CUSTOMER_BALANCE] -= request->amount;
    account[CUSTOMER_YTD] += request->amount;
    account[CUSTOMER_PAYMENTS]++;
    warehouse_ytd->row.numbers[YTD_SUM] += request->amount;
    district_ytd->row.numbers[YTD_SUM] += request->amount;
    put_history(
        session, request, c, ++district_ytd->row.numbers[YTD_PAYMENTS],
        (struct slice[]){warehouse->row.texts[PLACE_NAME], district->row.texts[PLACE_NAME]});
    session_put_back(session, customer);
    session_put_back(session, warehouse_ytd);
    session_put_back(session, district_ytd);
    *reply =
        (struct reply){.figures = {c, account[CUSTOMER_BALANCE], is_bad ? CUSTOMER_DATA_SHOWN : 0}};
    return 0;
}

static int order_status(struct session *session, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district, c;
    struct record *customer = session->records, *last = customer + 1, *order = last + 1;
    struct record *order_lines = order + 1;
    int error = choose_customer(session, request, customer, &c);
    if (error)
        return error;
    session_get(session, customer, CUSTOMER_LAYOUT, record_name(CUSTOMER, "%d-%d-%d", w, d, c));
    session_get(session, last, ORDER_ID_LAYOUT, record_name(ORDERS, "last-%d-%d-%d", w, d, c));
    error = session_wait(session);
    if (error)
        return error;
    int64_t id = last->row.numbers[0];
    session_get(session, order, ORDER_LAYOUT, record_name(ORDERS, ORDER_KEY, w, d, id));
    session_get(session, order_lines, RAW_LAYOUT, record_name(ORDER_LINE, ORDER_KEY, w, d, id));
    struct lines lines;
    error = session_wait(session);
    if (!error)
        error = take_lines(session, order_lines, &lines);
    if (!error)
        *reply = (struct reply){.figures = {c, id, lines.sum}};
    return error;
}

/* What Delivery reads in one district. */
struct parcel {
    struct record *oldest;
    struct record *order;
    struct record *lines;
    struct record *customer;
    int64_t id;
};

static int deliver(struct session *session, const struct request *request,
                   const struct parcel *parcel, struct reply *reply)
{
    struct lines lines;
    int error = take_lines(session, parcel->lines, &lines);
    if (error)
        return error;
    for (size_t i = 0; i < lines.count; i++) {
        lines.rows[i].numbers[LINE_DELIVERED] = request->date;
        layout_append(&session->value, LINE_LAYOUT, lines.rows[i].numbers, lines.rows[i].texts);
    }
    session_put_value(session, parcel->lines->name);
    session_del(session,
                record_name(NEW_ORDER, "%s/%08" PRId64, parcel->oldest->name.text, parcel->id));
    parcel->order->row.numbers[ORDER_CARRIER] = request->carrier;
    session_put_back(session, parcel->order);
    parcel->customer->row.numbers[CUSTOMER_BALANCE] += lines.sum;
    parcel->customer->row.numbers[CUSTOMER_DELIVERIES]++;
    session_put_back(session, parcel->customer);
    reply->figures[0]++;
    reply->figures[1] += parcel->id;
    reply->figures[2] += lines.sum;
    return 0;
}

static int delivery(struct session *session, const struct request *request, struct reply *reply)
{
    int w = request->warehouse;
    struct parcel parcels[DISTRICTS + 1];
    for (int d = 1; d <= DISTRICTS; d++) {
        struct record *records = session->records + 4 * d;
        parcels[d] = (struct parcel){records, records + 1, records + 2, records + 3, 0};
        session_first(session, parcels[d].oldest, record_name(NEW_ORDER, "%d-%d", w, d));
    }
    int error = session_wait(session);
    for (int d = 1; d <= DISTRICTS && !error; d++) {
        struct parcel *parcel = &parcels[d];
        if (!parcel->oldest->found)
            continue;
        parcel->id = strtol((const char *)parcel->oldest->bytes, NULL, 10);
        session_get(session, parcel->order, ORDER_LAYOUT,
                    record_name(ORDERS, ORDER_KEY, w, d, parcel->id));
        session_get(session, parcel->lines, RAW_LAYOUT,
                    record_name(ORDER_LINE, ORDER_KEY, w, d, parcel->id));
    }
    error = session_wait(session);
    for (int d = 1; d <= DISTRICTS && !error; d++) {
        if (parcels[d].oldest->found)
            session_get(session, parcels[d].customer, CUSTOMER_LAYOUT,
                        record_name(CUSTOMER, "%d-%d-%" PRId64, w, d,
                                    parcels[d].order->row.numbers[ORDER_CUSTOMER]));
    }
    error = session_wait(session);
    for (int d = 1; d <= DISTRICTS && !error; d++)
        error = parcels[d].oldest->found ? deliver(session, request, &parcels[d], reply) : 0;
    return error;
}

/* Lists the items of the district's recent orders, in order and with repeats. */
static int list_recent_items(struct session *session, const struct request *request,
                             uint64_t *items, size_t *count)
{
    int w = request->warehouse, d = request->district;
    struct record *next = session->records, *orders = next + 1;
    session_get(session, next, ORDER_ID_LAYOUT, record_name(DISTRICT, "%d-%d.next", w, d));
    int error = session_wait(session);
    int order_count = 0;
    for (int64_t id = next->row.numbers[0] - 1; !error && id > 0 && order_count < RECENT_ORDERS;)
        session_get(session, &orders[order_count++], RAW_LAYOUT,
                    record_name(ORDER_LINE, ORDER_KEY, w, d, id--));
    error = session_wait(session);
    for (int i = 0; i < order_count && !error; i++) {
        struct lines lines;
        error = take_lines(session, &orders[i], &lines);
        for (size_t j = 0; !error && j < lines.count; j++)
            items[(*count)++] = lines.rows[j].numbers[LINE_ITEM];
    }
    qsort(items, *count, sizeof *items, compare_u64);
    return error;
}

static int stock_level(struct session *session, const struct request *request, struct reply *reply)
{
    uint64_t items[RECENT_ORDERS * MOST_ORDER_LINES];
    size_t count = 0, distinct = 0;
    int error = list_recent_items(session, request, items, &count);
    if (error)
        return error;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || items[i] != items[i - 1])
            session_get(session, &session->records[distinct++], STOCK_LAYOUT,
                        record_name(STOCK, "%d-%" PRIu64, request->warehouse, items[i]));
    }
    error = session_wait(session);
    for (size_t i = 0; i < distinct && !error; i++)
        reply->figures[0] += session->records[i].row.numbers[STOCK_QUANTITY] < request->threshold;
    return error;
}

static int restock_from(struct session *session, const struct request *request, int supplier,
                        int warehouse, struct reply *reply)
{
    int step = request->scale->suppliers;
    struct record *items = session->records, *stocks = items + ITEMS_PER_SUPPLIER;
    for (int i = 0; i < ITEMS_PER_SUPPLIER; i++) {
        int item = (supplier + warehouse) % step + 1 + i * step;
        session_get(session, &items[i], ITEM_LAYOUT, record_name(ITEM, "%d", item));
        session_get(session, &stocks[i], STOCK_LAYOUT,
                    record_name(STOCK, "%d-%d", warehouse, item));
    }
    int error = session_wait(session);
    for (int i = 0; i < ITEMS_PER_SUPPLIER && !error; i++) {
        int64_t *quantity = &stocks[i].row.numbers[STOCK_QUANTITY];
        if (reply->figures[0]++ == 0 || *quantity < reply->figures[2])
            reply->figures[2] = *quantity;
        if (*quantity < RESTOCK_BELOW) {
            *quantity += RESTOCK_AMOUNT;
            reply->figures[1]++;
            session_put_back(session, &stocks[i]);
        }
    }
    return error;
}

enum {
    FIRST_NATION = 2 * ITEMS_PER_SUPPLIER, /* among the session's records */
    FIRST_SUPPLIER = FIRST_NATION + NATIONS,
    SUPPLIERS_AT_ONCE = SESSION_RECORDS - FIRST_SUPPLIER,
};

static int restock_some(struct session *session, const struct request *request, int first,
                        struct reply *reply)
{
    const struct record *nations = session->records + FIRST_NATION;
    struct record *suppliers = session->records + FIRST_SUPPLIER;
    int count = (int)min_u64(SUPPLIERS_AT_ONCE, request->suppliers - first + 1);
    for (int i = 0; i < count; i++)
        session_get(session, &suppliers[i], SUPPLIER_LAYOUT,
                    record_name(SUPPLIER, "%d", first + i));
    int error = session_wait(session);
    for (int i = 0; i < count && !error; i++) {
        int64_t nation = suppliers[i].row.numbers[0];
        if (nation < 1 || nation > NATIONS)
            return session_blame(session, &suppliers[i].name, "of no nation");
        if (nations[nation - 1].row.numbers[0] != request->region)
            continue;
        for (int w = 1; w <= request->scale->warehouses && !error; w++)
            error = restock_from(session, request, first + i, w, reply);
    }
    return error;
}

static int restock(struct session *session, const struct request *request, struct reply *reply)
{
    for (int i = 0; i < NATIONS; i++)
        session_get(session, &session->records[FIRST_NATION + i], NATION_LAYOUT,
                    record_name(NATION, "%d", i + 1));
    int error = 0;
    for (int first = 1; first <= request->suppliers && !error; first += SUPPLIERS_AT_ONCE)
        error = restock_some(session, request, first, reply);
    return error;
}

int client_run(struct connection *connection, const struct request *request, struct reply *reply)
{
    static int (*const bodies[])(struct session *, const struct request *, struct reply *) = {
        new_order, payment, order_status, delivery, stock_level, restock};
    struct session *session = session_of(connection);
    session_begin(session, request_is_read_only(request) ? "read-only" : request->level);
    int error = session_finish(session, bodies[request->kind](session, request, reply));
    return reply->rolled_back ? 0 : error;
}
