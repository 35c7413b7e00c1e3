/* The part of RocksDB's C interface that the benchmark calls. */
#pragma once

#include <rocksdb/c.h>

#include "bench/peer.h"

#define ROCKSDB_FUNCTIONS(F)                                    \
    F(rocksdb_create_iterator)                                  \
    F(rocksdb_create_snapshot)                                  \
    F(rocksdb_free)                                             \
    F(rocksdb_get_pinned)                                       \
    F(rocksdb_iter_destroy)                                     \
    F(rocksdb_iter_get_error)                                   \
    F(rocksdb_iter_key)                                         \
    F(rocksdb_iter_next)                                        \
    F(rocksdb_iter_seek)                                        \
    F(rocksdb_iter_valid)                                       \
    F(rocksdb_optimistictransaction_begin)                      \
    F(rocksdb_optimistictransaction_options_create)             \
    F(rocksdb_optimistictransaction_options_destroy)            \
    F(rocksdb_optimistictransactiondb_close)                    \
    F(rocksdb_optimistictransactiondb_close_base_db)            \
    F(rocksdb_optimistictransactiondb_get_base_db)              \
    F(rocksdb_optimistictransactiondb_open)                     \
    F(rocksdb_options_create)                                   \
    F(rocksdb_options_destroy)                                  \
    F(rocksdb_options_increase_parallelism)                     \
    F(rocksdb_options_optimize_for_point_lookup)                \
    F(rocksdb_options_set_bytes_per_sync)                       \
    F(rocksdb_options_set_compression)                          \
    F(rocksdb_options_set_create_if_missing)                    \
    F(rocksdb_options_set_level_compaction_dynamic_level_bytes) \
    F(rocksdb_options_set_max_write_buffer_number)              \
    F(rocksdb_pinnableslice_destroy)                            \
    F(rocksdb_pinnableslice_value)                              \
    F(rocksdb_readoptions_create)                               \
    F(rocksdb_readoptions_destroy)                              \
    F(rocksdb_readoptions_set_snapshot)                         \
    F(rocksdb_release_snapshot)                                 \
    F(rocksdb_transaction_commit)                               \
    F(rocksdb_transaction_create_iterator)                      \
    F(rocksdb_transaction_delete)                               \
    F(rocksdb_transaction_destroy)                              \
    F(rocksdb_transaction_get_pinned_for_update)                \
    F(rocksdb_transaction_put)                                  \
    F(rocksdb_writeoptions_create)                              \
    F(rocksdb_writeoptions_destroy)                             \
    F(rocksdb_writeoptions_set_sync)

struct rocksdb_library {
    ROCKSDB_FUNCTIONS(PEER_POINTER)
};
