/* The records that hold the tables in tandemfs. procedures.c has the same layouts in Lua's words.
 *
 * A record is its numbers, signed and little-endian in the widths below, and then its texts, each
 * after a byte with its length. W, D, C and I are a warehouse, district, customer and item in
 * decimal; O is an order and N a district's payment, in eight digits.
 *
 *   warehouse/W          tax 4; name, address in five texts
 *   warehouse/W.ytd      ytd 8
 *   district/W-D         like a warehouse
 *   district/W-D.ytd     ytd 8, payments 4
 *   district/W-D.next    next order 4
 *   customer/W-D-C       balance 8, ytd 8, payments 4, deliveries 4, discount 4, credit limit 4,
 *                        since 8; credit, last, first and middle name, address, phone
 *   customer/W-D-C.data  the bytes of C_DATA alone
 *   customer/W-D.NAME    for each customer of that last name, in order of first name: customer 2
 *   history/W-D-N        the customer's warehouse 2, district 1, customer 2, amount 4, date 8; data
 *   new_order/W-D/O      empty
 *   orders/W-D-O         customer 2, carrier 1, lines 1, all local 1, date 8
 *   orders/last-W-D-C    the customer's last order 4
 *   order_line/W-D-O     for each line: item 4, warehouse 2, quantity 1, amount 4, delivered 8;
 *                        district information
 *   item/I               price 4, image 4; name, data
 *   stock/W-I            quantity 2, ytd 4, orders 4, remote orders 4; ten districts' information,
 *                        data
 *   supplier/ID          nation 1, balance 4; name, address, phone
 *   nation/ID            region 1; name
 *
 * A conflict is between records, so each field that all of a warehouse's or district's clients
 * change has a record to itself. */
#pragma once

#include "base/buffer.h"
#include "base/bytes.h"
#include "bench/tpcc/model.h"

struct layout {
    const char *widths; /* a digit for each number */
    size_t texts;
};

#define PLACE_LAYOUT ((struct layout){"4", 6})
#define WAREHOUSE_YTD_LAYOUT ((struct layout){"8", 0})
#define DISTRICT_YTD_LAYOUT ((struct layout){"84", 0})
#define ORDER_ID_LAYOUT ((struct layout){"4", 0})
#define CUSTOMER_LAYOUT ((struct layout){"8844448", 10})
#define NAMESAKE_LAYOUT ((struct layout){"2", 0})
#define HISTORY_LAYOUT ((struct layout){"21248", 1})
#define ORDER_LAYOUT ((struct layout){"21118", 0})
#define LINE_LAYOUT ((struct layout){"42148", 1})
#define ITEM_LAYOUT ((struct layout){"44", 2})
#define STOCK_LAYOUT ((struct layout){"2444", 11})
#define SUPPLIER_LAYOUT ((struct layout){"14", 3})
#define NATION_LAYOUT ((struct layout){"1", 1})
#define RAW_LAYOUT ((struct layout){"", 0})

/* Positions among the numbers, and among the texts. */
/* clang-format off */
enum { PLACE_TAX = 0, PLACE_NAME = 0 };
enum { YTD_SUM, YTD_PAYMENTS };
enum { CUSTOMER_BALANCE, CUSTOMER_YTD, CUSTOMER_PAYMENTS, CUSTOMER_DELIVERIES, CUSTOMER_DISCOUNT };
enum { CUSTOMER_CREDIT, CUSTOMER_LAST, CUSTOMER_FIRST, CUSTOMER_DATA = 10 };
enum { ORDER_CUSTOMER, ORDER_CARRIER, ORDER_LINES };
enum { LINE_ITEM, LINE_WAREHOUSE, LINE_QUANTITY, LINE_AMOUNT, LINE_DELIVERED };
enum { ITEM_PRICE = 0, ITEM_DATA = 1 };
enum { STOCK_QUANTITY, STOCK_YTD, STOCK_ORDERS, STOCK_REMOTE_ORDERS, STOCK_DATA = DISTRICTS };
/* clang-format on */

void layout_append(struct buffer *out, struct layout layout, const int64_t *numbers,
                   const struct slice *texts);

/* The row's texts point into the decoder's bytes. Returns whether there were enough of those. */
bool layout_take(struct decoder *decoder, struct layout layout, struct row *row);
