/* The transactions of the modes in which the client does the computing. */
#pragma once

#include "bench/tpcc/session.h"
#include "bench/tpcc/terminal.h"

/* The connection is that of a session. */
MUST_CHECK int client_run(struct connection *connection, const struct request *request,
                          struct reply *reply);
