/* The peers whose headers were missing when the program was built: asking for one says so. */
#include "config.h"

#include "bench/peer.h"

#define UNBUILT(peer, title, package)                                                            \
    static int create_##peer(UNUSED const struct site *site, UNUSED const struct schema *schema, \
                             UNUSED struct database **database)                                  \
    {                                                                                            \
        return peer_refuse_unbuilt(title, package);                                              \
    }                                                                                            \
    const struct system peer##_system = {.name = #peer, .create = create_##peer};

#if !HAVE_LIBPQ
UNBUILT(postgres, "PostgreSQL", "libpq-dev")
#endif
#if !HAVE_ROCKSDB
UNBUILT(rocksdb, "RocksDB", "librocksdb-dev")
#endif
#if !HAVE_LMDB
UNBUILT(lmdb, "LMDB", "liblmdb-dev")
#endif
