/* The results, on standard output: a table that grows row by row, or one JSON object at the end.
 * A steered run prints a line of JSON for each row. */
#pragma once

#include <jansson.h>

#include "bench/mount_tables.h"
#include "bench/runner.h"

struct output {
    const struct settings *settings;
    bool has_heading;
    json_t *rows;
};

void output_init(struct output *output, const struct settings *settings);
void output_free(struct output *output);

/* Tells whoever steers that the tables are loaded. Prints its failures. */
MUST_CHECK int output_announce(const struct settings *settings, const struct mount_tables *tables);

/* `peer_rates` has each peer's best rate on this variant, and is NULL in a peer's own row. Both
 * calls print their failures. */
MUST_CHECK int output_add(struct output *output, const struct trial *trial,
                          const struct result *result, const double *peer_rates);
MUST_CHECK int output_finish(struct output *output);
