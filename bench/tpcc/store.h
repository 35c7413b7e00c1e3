/* The tables as a whole on the mount: filling them, reading them all, and taking them apart. */
#pragma once

#include "bench/batch_handle.h"
#include "bench/tpcc/terminal.h"

/* Like batch_handle_exchange(); the line that failed becomes the connection's problem. */
MUST_CHECK static inline int store_exchange(struct connection *connection,
                                            struct batch_handle *handle)
{
    int error = batch_handle_exchange(handle);
    if (!error)
        return 0;
    struct slice line = batch_handle_find_error(handle);
    return driver_fail(connection, error, "%.*s", (int)line.size, (const char *)line.data);
}

/* For both, the connection is that of a session. */
MUST_CHECK int store_load(struct connection *connection, const struct scale *scale, uint64_t seed);
MUST_CHECK int store_survey(struct connection *connection, struct census *census);

/* Removes the folders that store_load() has made. Prints its failures. */
MUST_CHECK int store_remove_folders(struct database *database, const struct scale *scale);
