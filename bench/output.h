/* The results, on standard output: a table that grows row by row, or one JSON object at the end.
 * A steered run prints a line of JSON for each row. */
#pragma once

#include <jansson.h>

#include "bench/mount_tables.h"
#include "bench/runner.h"

struct output {
    const struct settings *settings;
    bool has_heading;
    size_t figure_count; /* in the last heading */
    json_t *rows;
};

void output_init(struct output *output, const struct settings *settings);
void output_free(struct output *output);

/* Tells whoever steers that the tables are loaded. Prints its failures. */
MUST_CHECK int output_announce(const struct settings *settings, const struct mount_tables *tables);

/* Returns a new row for one round, or NULL without memory. `peer_rates` has the rate to compare
 * with for each peer, and is NULL in a peer's own row. */
json_t *output_describe(const struct trial *trial, const struct result *result,
                        const double *peer_rates);

/* Adds the medians of a list of such rows. Both calls print their failures. */
MUST_CHECK int output_add(struct output *output, json_t *rounds, const double *peer_rates);
MUST_CHECK int output_finish(struct output *output);
