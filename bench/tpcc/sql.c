#include "bench/tpcc/sql.h"

#define ADDRESS(p) \
    p "_street_1 text, " p "_street_2 text, " p "_city text, " p "_state text, " p "_zip text"

/* clang-format off */
const struct sql_table sql_tables[SUPPLIER] = {
    [WAREHOUSE] = {"w_id integer, w_tax integer, w_ytd bigint, w_name text, " ADDRESS("w"), "w_id"},
    [DISTRICT] = {"d_w_id integer, d_id integer, d_tax integer, d_ytd bigint, "
                  "d_next_o_id integer, d_name text, " ADDRESS("d"),
                  "d_w_id, d_id"},
    [CUSTOMER] = {"c_w_id integer, c_d_id integer, c_id integer, c_balance bigint, "
                  "c_ytd_payment bigint, c_payment_cnt integer, c_delivery_cnt integer, "
                  "c_discount integer, c_credit_lim integer, c_since bigint, c_credit text, "
                  "c_last text, c_first text, c_middle text, " ADDRESS("c") ", c_phone text, "
                  "c_data text",
                  "c_w_id, c_d_id, c_id"},
    [HISTORY] = {"h_c_w_id integer, h_c_d_id integer, h_c_id integer, h_w_id integer, "
                 "h_d_id integer, h_amount integer, h_date bigint, h_data text",
                 NULL},
    [NEW_ORDER] = {"no_w_id integer, no_d_id integer, no_o_id integer",
                   "no_w_id, no_d_id, no_o_id"},
    [ORDERS] = {"o_w_id integer, o_d_id integer, o_id integer, o_c_id integer, "
                "o_carrier_id integer, o_ol_cnt integer, o_all_local integer, o_entry_d bigint",
                "o_w_id, o_d_id, o_id"},
    [ORDER_LINE] = {"ol_w_id integer, ol_d_id integer, ol_o_id integer, ol_number integer, "
                    "ol_i_id integer, ol_supply_w_id integer, ol_quantity integer, "
                    "ol_amount integer, ol_delivery_d bigint, ol_dist_info text",
                    "ol_w_id, ol_d_id, ol_o_id, ol_number"},
    [ITEM] = {"i_id integer, i_price integer, i_im_id integer, i_name text, i_data text", "i_id"},
    [STOCK] = {"s_w_id integer, s_i_id integer, s_quantity integer, s_ytd integer, "
               "s_order_cnt integer, s_remote_cnt integer, s_dist_01 text, s_dist_02 text, "
               "s_dist_03 text, s_dist_04 text, s_dist_05 text, s_dist_06 text, s_dist_07 text, "
               "s_dist_08 text, s_dist_09 text, s_dist_10 text, s_data text",
               "s_w_id, s_i_id"},
};

const char sql_indexes[] =
    "CREATE INDEX customer_name ON customer (c_w_id, c_d_id, c_last, c_first, c_id);"
    "CREATE INDEX orders_customer ON orders (o_w_id, o_d_id, o_c_id, o_id);";

const char *const sql_surveys[FACTS] = {
    [FACT_WAREHOUSE] = "SELECT w_id, w_ytd FROM warehouse",
    [FACT_DISTRICT_YTD] = "SELECT d_w_id, d_id, d_ytd FROM district",
    [FACT_DISTRICT_NEXT] = "SELECT d_w_id, d_id, d_next_o_id FROM district",
    [FACT_CUSTOMER] = "SELECT c_w_id, c_d_id, c_id, c_balance, c_ytd_payment, c_delivery_cnt "
                      "FROM customer",
    [FACT_HISTORY] = "SELECT h_c_w_id, h_c_d_id, h_c_id, h_w_id, h_d_id, h_amount FROM history",
    [FACT_NEW_ORDER] = "SELECT no_w_id, no_d_id, no_o_id FROM new_order",
    [FACT_ORDER] = "SELECT o_w_id, o_d_id, o_id, o_c_id, o_carrier_id, o_ol_cnt FROM orders",
    [FACT_ORDER_LINE] = "SELECT ol_w_id, ol_d_id, ol_o_id, ol_quantity, ol_amount, ol_delivery_d "
                        "FROM order_line",
    [FACT_STOCK] = "SELECT s_w_id, s_ytd FROM stock",
};
/* clang-format on */
