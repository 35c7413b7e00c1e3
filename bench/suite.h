/* One whole benchmark: makes and loads the databases, measures every combination of the settings,
 * prints the results, and removes the databases whatever happened. */
#pragma once

#include "bench/settings.h"

/* Prints its failures, except -EINTR, which means interrupt_pending(). */
MUST_CHECK int suite_run(const struct settings *settings, const struct site *site);
