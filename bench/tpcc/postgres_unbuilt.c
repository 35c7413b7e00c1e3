/* Stands in for postgres_system.c if libpq's header was missing when the program was built. */
#include "bench/peer.h"
#include "bench/tpcc/terminal.h"

static int create(UNUSED const struct site *site, UNUSED const struct schema *schema,
                  UNUSED struct database **database)
{
    return peer_refuse_unbuilt("PostgreSQL", "libpq-dev");
}

const struct system tpcc_postgres_system = {.name = "postgres", .create = create};
