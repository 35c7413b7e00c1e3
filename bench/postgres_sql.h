/* The SQL by which PostgreSQL does a driver's calls. Each call is a step, with a key, a number and
 * data, and gives one bytea or NULL. */
#pragma once

#include "base/buffer.h"
#include "bench/driver.h"

enum postgres_action {
    POSTGRES_GET,
    POSTGRES_PUT,
    POSTGRES_DEL,  /* gives NULL if there is no such record */
    POSTGRES_ADD,  /* adds the number, and gives the new record */
    POSTGRES_SCAN, /* gives up to that number of keys, each as 8 bytes, big-endian */
    POSTGRES_ACTIONS
};

/* Runs many steps, and gives a row for each. Takes arrays of their keys, numbers, data and
 * postgres_sql_code(). */
#define POSTGRES_RUN_STEPS "SELECT * FROM run_steps($1, $2, $3, $4)"

static inline size_t postgres_sql_code(enum postgres_action action, size_t table)
{
    return table * POSTGRES_ACTIONS + action;
}

/* Appends what makes the tables and the stored function. */
void postgres_sql_define(const struct schema *schema, struct buffer *sql);

/* Appends the statement for a lone step. It takes the key, the number and the data, and may give no
 * row instead of NULL. */
void postgres_sql_step(const struct schema *schema, size_t code, struct buffer *sql);
