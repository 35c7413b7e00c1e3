/* Sums up the rounds of one combination, given as the rows that output_describe() makes. */
#pragma once

#include <jansson.h>

/* Returns a new row in which each measured figure is the median of the rounds', with the lowest and
 * the highest rate; or NULL without memory. It lists the rounds if there are several. */
json_t *rounds_summarise(json_t *rounds);

/* The median of their rates. */
double rounds_rate(const json_t *rounds);
