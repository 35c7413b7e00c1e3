/* A mode or a peer, as TPC-C uses it. Of `struct driver` it has only the name and the connections.
 * No call prints. */
#pragma once

#include "bench/driver.h"
#include "bench/tpcc/census.h"
#include "bench/tpcc/request.h"

struct terminal_driver {
    struct driver driver;
    /* Runs a transaction until it is durable or rolled back. -EBUSY is a conflict; after that of a
     * Restock the reply is valid too. */
    int (*run)(struct connection *connection, const struct request *request, struct reply *reply);
    /* Only a system's loader has the next two. */
    int (*load)(struct connection *connection, const struct scale *scale, uint64_t seed);
    int (*survey)(struct connection *connection, struct census *census);
};

static inline const struct terminal_driver *terminal_driver_of(const struct connection *connection)
{
    return CONTAINER_OF(connection->driver, const struct terminal_driver, driver);
}

extern const struct terminal_driver call_terminal;
extern const struct terminal_driver batch_terminal; /* the mount's loader */
extern const struct terminal_driver files_terminal;

extern const struct system tpcc_sqlite_system;
extern const struct system tpcc_postgres_system;
