/* The tables of the peers, a row for each of the specification's, in SQL that both understand. */
#pragma once

#include "bench/tpcc/census.h"

struct sql_table {
    const char *columns; /* in the order of a `struct row`: the numbers, and then the texts */
    const char *key;     /* NULL if there is none */
};

extern const struct sql_table sql_tables[SUPPLIER];

/* Makes the indexes beside the keys. */
extern const char sql_indexes[];

/* For each kind of fact, a query whose rows are those facts. */
extern const char *const sql_surveys[FACTS];

/* The stock's information for the district that the expression `d` names. */
#define SQL_DISTRICT_INFO(d)                                                                   \
    "CASE " d " WHEN 1 THEN s_dist_01 WHEN 2 THEN s_dist_02 WHEN 3 THEN s_dist_03 "            \
    "WHEN 4 THEN s_dist_04 WHEN 5 THEN s_dist_05 WHEN 6 THEN s_dist_06 WHEN 7 THEN s_dist_07 " \
    "WHEN 8 THEN s_dist_08 WHEN 9 THEN s_dist_09 ELSE s_dist_10 END"
