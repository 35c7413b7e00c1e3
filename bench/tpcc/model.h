/* TPC-C's database, as every system sees it. Money is in cents, a rate in ten-thousandths, a date
 * in seconds since 1970, and 0 stands for NULL. Identifiers count from 1. */
#pragma once

#include "base/slice.h"

enum tpcc_table {
    WAREHOUSE,
    DISTRICT,
    CUSTOMER,
    HISTORY,
    NEW_ORDER,
    ORDERS,
    ORDER_LINE,
    ITEM,
    STOCK,
    SUPPLIER, /* this one and the next are only in the hybrid */
    NATION,
    TPCC_TABLES,
};

enum {
    MOST_WAREHOUSES = 1000,
    MOST_SHRINK = 250,
    DISTRICTS = 10, /* in a warehouse */
    FEWEST_ORDER_LINES = 5,
    MOST_ORDER_LINES = 15,
    MOST_CUSTOMERS = 3000, /* in a district */
    MOST_ITEMS = 100000,
    FIRST_PAYMENT = 1000, /* of each customer, before the benchmark starts */
    CUSTOMER_DATA_SIZE = 500,
    CUSTOMER_DATA_SHOWN = 200,
    RECENT_ORDERS = 20, /* that Stock-Level looks at */

    NATIONS = 62,
    REGIONS = 5,
    ITEMS_PER_SUPPLIER = 10, /* in each warehouse */
    RESTOCK_BELOW = 15,
    RESTOCK_AMOUNT = 50,
};

struct scale {
    int warehouses;
    int customers;  /* in a district, which starts with as many orders */
    int delivered;  /* of those orders */
    int last_names; /* that the customers share */
    int items;
    int suppliers; /* 0 except in the hybrid */
};

static inline struct scale scale_of(int warehouses, int shrink, bool is_hybrid)
{
    int customers = MOST_CUSTOMERS / shrink;
    int items = MOST_ITEMS / shrink;
    return (struct scale){
        .warehouses = warehouses,
        .customers = customers,
        .delivered = customers * 7 / 10,
        .last_names = customers / 3,
        .items = items,
        .suppliers = is_hybrid ? items / ITEMS_PER_SUPPLIER : 0,
    };
}

enum {
    MOST_NUMBERS = 10,
    MOST_TEXTS = 11,
};

/* A table's row, in the columns' order of sql.c; or a record, in that of layout.h. A text has only
 * letters, digits and blanks. */
struct row {
    int64_t numbers[MOST_NUMBERS];
    struct slice texts[MOST_TEXTS];
};

struct table_shape {
    const char *name;
    size_t numbers;
    size_t texts;
};

extern const struct table_shape table_shapes[TPCC_TABLES];
