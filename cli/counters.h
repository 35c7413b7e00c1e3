/* Reads a mount's `.stats`. Nothing here prints. */
#pragma once

#include <jansson.h>

#include "base/common.h"

/* Gives an object with the file's lines in order: integers, or strings where a value is no integer.
 * The caller releases it with json_decref(). */
MUST_CHECK int counters_read(const char *point, json_t **counters);

/* Returns -ENODATA if there is no integer of that name. */
MUST_CHECK int counters_get(const json_t *counters, const char *name, uint64_t *value);

/* For a line of the latency histogram, its bound in microseconds; else 0. */
uint64_t counters_latency_bound(const char *name);
