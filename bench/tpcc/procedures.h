/* The transactions in Lua, for the mode `call`. They are stored under the tables' tag. */
#pragma once

#include "bench/mount_tables.h"
#include "bench/tpcc/request.h"

/* New-Order fails with this if an item does not exist. */
#define UNUSED_ITEM "item number is not valid"

void procedures_append_name(const struct mount_tables *tables, enum request_kind kind,
                            struct buffer *out);

MUST_CHECK int procedures_install(struct connection *connection, const struct mount_tables *tables);
/* Removes those that are there. Prints its failures. */
MUST_CHECK int procedures_remove(const struct mount_tables *tables);
