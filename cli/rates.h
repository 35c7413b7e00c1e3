/* What `tandemfs stats --watch` shows: what happened between two readings of the counters. */
#pragma once

#include "cli/counters.h"

/* Gives an object of numbers, with null for those that nothing was measured for; or NULL without
 * memory. The readings are of one daemon; a NULL `before` stands for its start. */
json_t *rates_between(json_t *before, json_t *after, double seconds);

/* These print a line each of a table, to standard output. */
void rates_print_heading(const json_t *counters);
void rates_print_row(const json_t *rates);
