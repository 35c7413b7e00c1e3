/* A mount's counters in the text format of Prometheus. */
#pragma once

#include "cli/counters.h"

/* Prints to standard output. Each sample is labelled with the mount `point`. */
void prometheus_print(json_t *counters, const char *point);
