/* What a workload runs on. A system (tandemfs, or a peer) holds a database of tables with numbered
 * records. A driver is one way for clients to reach it. */
#pragma once

#include "base/slice.h"
#include "cli/mounts.h"

enum {
    MOST_TABLES = 16
};

struct table {
    const char *name; /* letters and underscores */
    bool hot;         /* peers have one engine, and ignore this */
};

struct schema {
    struct table tables[MOST_TABLES];
    size_t count;
};

/* Where a system may put its database. */
struct site {
    struct mount mount;
    char peer_folder[PATH_MAX]; /* on the store's disk; a peer makes its own folder in it */
    const struct settings *settings;
};

/* The first member of each system's own struct. */
struct database {
    const struct system *system;
};

/* One client's link to a database, used by one thread at a time. The first member of each driver's
 * own struct. */
struct connection {
    const struct driver *driver;
    char problem[512]; /* details of the last error, or empty */
};

/* Receives a record. One larger than `capacity` is the error -EMSGSIZE. */
struct fetch {
    void *data;
    size_t capacity;
    size_t size;
    bool found;
};

/* Receives up to `capacity` keys. */
struct listing {
    uint64_t *keys;
    size_t capacity;
    size_t count;
};

/* No call prints. After an error from get, put or commit, the caller must call abort. -EBUSY is a
 * conflict. A driver may put off the work until commit: only then is a fetch sure to be filled. */
struct driver {
    const char *mode;
    int (*connect)(struct database *database, struct connection **connection);
    void (*disconnect)(struct connection *connection);

    int (*begin)(struct connection *connection, bool read_only);
    int (*get)(struct connection *connection, size_t table, uint64_t key, struct fetch *fetch);
    int (*put)(struct connection *connection, size_t table, uint64_t key, struct slice value);
    /* The files driver lacks the next three. `first` finds the least key from `from` on, or
     * UINT64_MAX; `del` may fail if there is no such record. Results come at commit too. */
    int (*first)(struct connection *connection, size_t table, uint64_t from, uint64_t *key);
    int (*del)(struct connection *connection, size_t table, uint64_t key);
    int (*add)(struct connection *connection, size_t table, uint64_t key, unsigned amount,
               uint64_t *sum);
    /* `scan` lists the keys from `from` on, in order.
     * `flush` does the work that was put off, and leaves the transaction open. */
    int (*scan)(struct connection *connection, size_t table, uint64_t from,
                struct listing *listing);
    int (*flush)(struct connection *connection);
    /* Returns once the transaction is durable. */
    int (*commit)(struct connection *connection);
    void (*abort)(struct connection *connection);

    /* A probe of the machine has this instead of transactions, and ignores the workload. */
    int (*probe)(struct connection *connection);
};

/* These calls print their failures. */
struct system {
    const char *name;
    /* Loads the data; for a peer it also runs the workload. */
    const struct driver *driver;
    /* The ceiling and etcd have these instead, up to a NULL. */
    const struct driver *const *probes;
    /* Makes empty tables that nobody else uses. Leaves nothing if it fails. */
    int (*create)(const struct site *site, const struct schema *schema, struct database **database);
    /* Optional: what the system's manual advises after loading. */
    int (*settle)(struct database *database);
    /* Removes the tables and frees the database. */
    int (*destroy)(struct database *database);
    /* Gives the number of log syncs so far. NULL if the system does not tell. */
    int (*count_syncs)(struct database *database, uint64_t *syncs);
};

extern const struct system tandemfs_system;
extern const struct driver batch_driver;
extern const struct driver files_driver;

extern const struct system sqlite_system;
extern const struct system postgres_system;
extern const struct system rocksdb_system;
extern const struct system lmdb_system;
extern const struct system ceiling_system;
extern const struct system etcd_system;

/* Sets the connection's `problem`. Returns `error`. */
PRINTF_LIKE(3, 4)
int driver_fail(struct connection *connection, int error, const char *format, ...);

/* Commits if `error` is 0, and aborts if it is not or the commit fails. Returns the outcome. */
MUST_CHECK int driver_finish(struct connection *connection, int error);

/* Prints that `activity` failed with `error` on this connection. */
void driver_explain(const struct connection *connection, int error, const char *activity);

/* Fills `fetch` with a copy of `value`. */
MUST_CHECK int driver_deliver(struct fetch *fetch, struct slice value);

/* Reads 1 to 19 decimal digits, or returns -EBADMSG. */
MUST_CHECK int driver_parse_number(struct slice digits, uint64_t *number);

/* Writes the last `width` decimal digits of `number`, with leading zeros and no NUL. */
static inline void driver_format_number(char *text, size_t width, uint64_t number)
{
    while (width-- > 0) {
        text[width] = (char)('0' + number % 10);
        number /= 10;
    }
}
