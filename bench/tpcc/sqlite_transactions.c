/* A SELECT and an UPDATE stay two statements: RETURNING would fill a temporary table. */
#include "bench/tpcc/sql.h"
#include "bench/tpcc/sqlite_link.h"

#define OF_DISTRICT " WHERE d_w_id = ?1 AND d_id = ?2"
#define OF_CUSTOMER " WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_id = ?3"
#define OF_ORDER " WHERE o_w_id = ?1 AND o_d_id = ?2 AND o_id = ?3"
#define OF_LINES " WHERE ol_w_id = ?1 AND ol_d_id = ?2 AND ol_o_id = ?3"
#define OF_STOCK " WHERE s_w_id = ?1 AND s_i_id = ?2"

/* Returns the line's amount. */
static int64_t add_line(struct link *link, const struct request *request, int64_t order, int index,
                        struct reply *reply)
{
    const struct wish *wish = &request->wishes[index];
    struct row item = {0};
    link_start(link, "SELECT i_price, i_data, i_name FROM item WHERE i_id = ?1", GIVEN(wish->item));
    if (!link_next(link, &item)) {
        reply->rolled_back = true;
        return 0;
    }
    struct row stock = link_fetch(
        link, "SELECT s_quantity, s_data, " SQL_DISTRICT_INFO("?3") " FROM stock" OF_STOCK,
        GIVEN(wish->warehouse, wish->item, request->district));
    int64_t left = stock.numbers[0] - wish->quantity, amount = wish->quantity * item.numbers[0];
    link_execute(link,
                 "UPDATE stock SET s_quantity = ?3, s_ytd = s_ytd + ?4, "
                 "s_order_cnt = s_order_cnt + 1, s_remote_cnt = s_remote_cnt + ?5" OF_STOCK,
                 GIVEN(wish->warehouse, wish->item, left < 10 ? left + 91 : left, wish->quantity,
                       wish->warehouse != request->warehouse));
    link_execute(
        link, "INSERT INTO order_line VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, ?)",
        (struct parameters){NUMBERS(request->warehouse, request->district, order, index + 1,
                                    wish->item, wish->warehouse, wish->quantity, amount),
                            &stock.texts[1], 1});
    reply->figures[2] += reply_is_brand(item.texts[0]) && reply_is_brand(stock.texts[0]);
    return amount;
}

static void new_order(struct link *link, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district, c = request->customer;
    struct row warehouse =
        link_fetch(link, "SELECT w_tax FROM warehouse WHERE w_id = ?1", GIVEN(w));
    struct row district =
        link_fetch(link, "SELECT d_tax, d_next_o_id FROM district" OF_DISTRICT, GIVEN(w, d));
    int64_t order = district.numbers[1], sum = 0;
    link_execute(link, "UPDATE district SET d_next_o_id = ?3" OF_DISTRICT, GIVEN(w, d, order + 1));
    struct row customer = link_fetch(
        link, "SELECT c_discount, c_last, c_credit FROM customer" OF_CUSTOMER, GIVEN(w, d, c));
    link_execute(
        link, "INSERT INTO orders VALUES (?, ?, ?, ?, 0, ?, ?, ?)",
        GIVEN(w, d, order, c, request->wish_count, request_is_local(request), request->date));
    link_execute(link, "INSERT INTO new_order VALUES (?, ?, ?)", GIVEN(w, d, order));
    for (int i = 0; i < request->wish_count && !reply->rolled_back; i++)
        sum += add_line(link, request, order, i, reply);
    reply->figures[0] = order;
    reply->figures[1] =
        reply_total(sum, customer.numbers[0], warehouse.numbers[0] + district.numbers[0]);
    if (reply->rolled_back)
        *reply = (struct reply){.rolled_back = true};
}

static int64_t choose_customer(struct link *link, const struct request *request)
{
    if (request->customer)
        return request->customer;
    struct slice name = slice_text(request->last_name);
    link_start(link,
               "SELECT c_id FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_last = ? "
               "ORDER BY c_first",
               (struct parameters){NUMBERS(request->customer_warehouse, request->customer_district),
                                   &name, 1});
    int16_t namesakes[MOST_CUSTOMERS];
    size_t count = 0;
    for (struct row row; count < MOST_CUSTOMERS && link_next(link, &row);)
        namesakes[count++] = (int16_t)row.numbers[0];
    return count ? namesakes[(count - 1) / 2] : 0;
}

static void payment(struct link *link, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district, amount = request->amount;
    int cw = request->customer_warehouse, cd = request->customer_district;
    link_execute(link, "UPDATE warehouse SET w_ytd = w_ytd + ?2 WHERE w_id = ?1", GIVEN(w, amount));
    struct row warehouse =
        link_fetch(link,
                   "SELECT w_name, w_street_1, w_street_2, w_city, w_state, w_zip FROM warehouse "
                   "WHERE w_id = ?1",
                   GIVEN(w));
    link_execute(link, "UPDATE district SET d_ytd = d_ytd + ?3" OF_DISTRICT, GIVEN(w, d, amount));
    struct row district = link_fetch(
        link,
        "SELECT d_name, d_street_1, d_street_2, d_city, d_state, d_zip FROM district" OF_DISTRICT,
        GIVEN(w, d));
    int64_t c = choose_customer(link, request);
    link_execute(
        link,
        "UPDATE customer SET c_balance = c_balance - ?4, "
        "c_ytd_payment = c_ytd_payment + ?4, c_payment_cnt = c_payment_cnt + 1" OF_CUSTOMER,
        GIVEN(cw, cd, c, amount));
    struct row customer = link_fetch(
        link,
        "SELECT c_balance, c_discount, c_credit_lim, c_since, c_credit, c_last, c_first, "
        "c_middle, c_street_1, c_street_2, c_city, c_state, c_zip, c_phone FROM "
        "customer" OF_CUSTOMER,
        GIVEN(cw, cd, c));
    *reply = (struct reply){.figures = {c, customer.numbers[0]}};
    if (slice_equal(customer.texts[0], slice_text("BC"))) {
        link_execute(link,
                     "UPDATE customer SET c_data = substr(printf('%d %d %d %d %d %d %s', "
                     "?3, ?2, ?1, ?4, ?5, ?6, c_data), 1, 500)" OF_CUSTOMER,
                     GIVEN(cw, cd, c, d, w, amount));
        struct row shown = link_fetch(
            link, "SELECT substr(c_data, 1, 200) FROM customer" OF_CUSTOMER, GIVEN(cw, cd, c));
        reply->figures[2] = (int64_t)shown.texts[0].size;
    }
    link_execute(link, "INSERT INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ? || '    ' || ?)",
                 (struct parameters){NUMBERS(cw, cd, c, w, d, amount, request->date),
                                     (struct slice[]){warehouse.texts[0], district.texts[0]}, 2});
}

static void order_status(struct link *link, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district;
    int64_t c = choose_customer(link, request);
    link_fetch(link, "SELECT c_balance, c_first, c_middle, c_last FROM customer" OF_CUSTOMER,
               GIVEN(w, d, c));
    struct row order = link_fetch(link,
                                  "SELECT o_id, o_entry_d, o_carrier_id FROM orders "
                                  "INDEXED BY orders_customer "
                                  "WHERE o_w_id = ? AND o_d_id = ? AND o_c_id = ? "
                                  "ORDER BY o_id DESC LIMIT 1",
                                  GIVEN(w, d, c));
    *reply = (struct reply){.figures = {c, order.numbers[0]}};
    link_start(link,
               "SELECT ol_amount, ol_i_id, ol_supply_w_id, ol_quantity, ol_delivery_d "
               "FROM order_line" OF_LINES,
               GIVEN(w, d, order.numbers[0]));
    for (struct row line; link_next(link, &line);)
        reply->figures[2] += line.numbers[0];
}

static void deliver(struct link *link, const struct request *request, int d, struct reply *reply)
{
    int w = request->warehouse;
    struct row oldest;
    link_start(link,
               "SELECT no_o_id FROM new_order WHERE no_w_id = ? AND no_d_id = ? "
               "ORDER BY no_o_id LIMIT 1",
               GIVEN(w, d));
    if (!link_next(link, &oldest))
        return;
    int64_t id = oldest.numbers[0];
    link_execute(link, "DELETE FROM new_order WHERE no_w_id = ? AND no_d_id = ? AND no_o_id = ?",
                 GIVEN(w, d, id));
    struct row order = link_fetch(link, "SELECT o_c_id FROM orders" OF_ORDER, GIVEN(w, d, id));
    link_execute(link, "UPDATE orders SET o_carrier_id = ?4" OF_ORDER,
                 GIVEN(w, d, id, request->carrier));
    link_execute(link, "UPDATE order_line SET ol_delivery_d = ?4" OF_LINES,
                 GIVEN(w, d, id, request->date));
    struct row sum =
        link_fetch(link, "SELECT sum(ol_amount) FROM order_line" OF_LINES, GIVEN(w, d, id));
    link_execute(link,
                 "UPDATE customer SET c_balance = c_balance + ?4, "
                 "c_delivery_cnt = c_delivery_cnt + 1" OF_CUSTOMER,
                 GIVEN(w, d, order.numbers[0], sum.numbers[0]));
    reply->figures[0]++;
    reply->figures[1] += id;
    reply->figures[2] += sum.numbers[0];
}

static void delivery(struct link *link, const struct request *request, struct reply *reply)
{
    for (int d = 1; d <= DISTRICTS; d++)
        deliver(link, request, d, reply);
}

static void stock_level(struct link *link, const struct request *request, struct reply *reply)
{
    int w = request->warehouse, d = request->district;
    struct row next = link_fetch(link, "SELECT d_next_o_id FROM district" OF_DISTRICT, GIVEN(w, d));
    struct row low = link_fetch(link,
                                "SELECT count(DISTINCT s_i_id) FROM order_line CROSS JOIN stock "
                                "WHERE ol_w_id = ?1 AND ol_d_id = ?2 AND ol_o_id >= ?3 - 20 "
                                "AND ol_o_id < ?3 AND s_w_id = ?1 AND s_i_id = ol_i_id "
                                "AND s_quantity < ?4",
                                GIVEN(w, d, next.numbers[0], request->threshold));
    reply->figures[0] = low.numbers[0];
}

int link_run(struct connection *connection, const struct request *request, struct reply *reply)
{
    static void (*const bodies[DO_RESTOCK])(struct link *, const struct request *,
                                            struct reply *) = {new_order, payment, order_status,
                                                               delivery, stock_level};
    INVARIANT(request->kind < DO_RESTOCK);
    struct link *link = link_of(connection);
    link_begin(link, request_is_read_only(request));
    bodies[request->kind](link, request, reply);
    return link_finish(link, request_is_read_only(request), !reply->rolled_back);
}
