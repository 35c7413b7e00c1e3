/* The workloads' record: a line of text with its key, its version, and letters that follow from
 * those two and the seed. So a reader can check every byte. */
#pragma once

#include "bench/driver.h"

enum {
    RECORD_SIZE = 232,
    LONG_RECORD_SIZE = 1000,
};

struct slice record_make(char record[RECORD_SIZE], uint64_t key, uint32_t version, uint64_t seed);

/* Gives the version of a fetched record, or -EBADMSG if it is missing or not what was made. */
MUST_CHECK int record_check(struct connection *connection, const struct fetch *fetch, uint64_t key,
                            uint64_t seed, uint32_t *version);

/* Stores version 0 of the keys from `first` to before `end`, in order. Returns -EINTR soon after
 * interrupt_pending(). */
MUST_CHECK int record_load(struct connection *connection, size_t table, uint64_t first,
                           uint64_t end, uint64_t seed);

/* The same three for records of LONG_RECORD_SIZE. */
struct slice record_make_long(char record[LONG_RECORD_SIZE], uint64_t key, uint32_t version,
                              uint64_t seed);
MUST_CHECK int record_check_long(struct connection *connection, const struct fetch *fetch,
                                 uint64_t key, uint64_t seed, uint32_t *version);
MUST_CHECK int record_load_long(struct connection *connection, size_t table, uint64_t first,
                                uint64_t end, uint64_t seed);
