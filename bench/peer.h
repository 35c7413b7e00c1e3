/* What the peers share: a folder of their own, and a library that is loaded only when it is used,
 * so that the program runs without it. Calls print their failures. */
#pragma once

#include "bench/driver.h"

/* Makes a private folder in the site's. */
MUST_CHECK int peer_make_folder(const struct site *site, const char *peer, char folder[PATH_MAX]);
/* Removes it, with all that it holds. */
MUST_CHECK int peer_remove_folder(const char *folder);

struct peer_library {
    const char *files[3]; /* the names to try, up to a NULL */
    const char *package;  /* Debian's */
    const char *const *functions;
    size_t function_count;
};

/* Fills `table`, a struct with a pointer for each of the functions. The library stays loaded. */
MUST_CHECK int peer_load(const struct peer_library *library, void *table);

/* A peer lists its functions once, as `#define FUNCTIONS(F) F(one) F(other)`. These two then make
 * the members of the table, with the types of the library's header, and their names. */
#define PEER_POINTER(function) __typeof__ (&(function))(function);
#define PEER_NAME(function) #function,

/* For the `create` of a peer whose header was missing when the program was built. */
MUST_CHECK int peer_refuse_unbuilt(const char *peer, const char *package);

/* The most connections that the benchmark has at once, to any one database. */
unsigned peer_most_clients(const struct site *site);

/* The memory that a peer may take for its cache: a quarter of the machine's, up to 2 GiB. */
uint64_t peer_cache_size(void);

/* For a driver that puts off no work: its `first`, `add` and `flush`, from its other calls. A sum
 * is kept as the mount keeps it, in decimal and with a newline. These do not print. */
MUST_CHECK int peer_first(struct connection *connection, size_t table, uint64_t from,
                          uint64_t *key);
MUST_CHECK int peer_add(struct connection *connection, size_t table, uint64_t key, unsigned amount,
                        uint64_t *sum);
MUST_CHECK int peer_flush(struct connection *connection);
MUST_CHECK int peer_parse_sum(struct slice record, uint64_t *sum);
