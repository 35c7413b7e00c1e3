/* What is measured: tables, their first contents, and transactions. A workload knows nothing of
 * the system that it runs on. */
#pragma once

#include <jansson.h>

#include "bench/settings.h"

enum {
    TRANSACTION_DROPPED = 1
};

/* Who runs a transaction, and on what. */
struct turn {
    const struct settings *settings;
    size_t variant;
    unsigned client; /* from 0 */
    unsigned clients;
    struct connection *connection;
    void *ledger;
};

/* An option that a workload brings along. Its value is in `settings->own`, at the option's place in
 * the workload's list. Workloads may share a name, and may reuse one such as `mix`. */
struct own_option {
    const char *name;   /* without the dashes */
    const char *preset; /* the value if none is given; NULL leaves the choices empty */
    bool is_list;       /* takes several values with commas; and `all`, if it has words */
    /* The items are indexes into these, which end with NULL. Without words they are numbers. */
    const char *const *words;
    unsigned least;
    unsigned most; /* up to INT_MAX */
};

/* The settings may ask for several variants of a workload, such as mixes. They are numbered from 0,
 * and run one after another on the same tables. No call prints. */
struct workload {
    const char *name;
    /* Those that it takes of the options that are not for all workloads, with blanks around each.
     */
    const char *options;
    /* Optional lists. The first ends with a NULL name, the others with NULL. */
    const struct own_option *own_options;
    const struct driver *const *modes; /* instead of batch and files; the first is the default */
    const struct system *const *peers; /* instead of the usual four; the ceiling is added */
    const char *probe; /* the ceiling's that it is compared with; by default `pair` */
    uint64_t default_records;
    /* Optional: adjusts the settings to the mount, before all else. It alone prints its failures.
     */
    int (*fit)(struct settings *settings);
    void (*define)(const struct settings *settings, struct schema *schema);
    /* Returns -EINTR soon after interrupt_pending(). */
    int (*load)(const struct settings *settings, struct connection *connection);

    size_t (*count_variants)(const struct settings *settings);
    /* Returns a new object of strings and integers, with the same names for every variant. */
    json_t *(*describe)(const struct settings *settings, size_t variant);
    /* Runs one transaction to its end, and checks what it read. Thread-safe. After -EBUSY it is run
     * again with the same `random`. TRANSACTION_DROPPED is a conflict after which it is not. */
    int (*transact)(const struct turn *turn, uint64_t *random);

    /* Optional, both or neither. The ledger is where transactions note what was acknowledged. Each
     * database has one, which starts as zeros and lasts through all measurements. At the end
     * `audit` compares the tables with it; it may return -EINTR as `load` does. */
    size_t (*ledger_size)(const struct settings *settings);
    int (*audit)(const struct settings *settings, struct connection *connection, void *ledger);

    /* Each is optional, and gets the first client's turn while no client runs. `prepare` comes
     * before a measurement's warm-up, `start` after that, and `conclude` after the measurement.
     * That may check the tables, and add numbers or nulls to `figures`: each becomes a column, so
     * the names are short and the same every time. */
    int (*prepare)(const struct turn *turn);
    int (*start)(const struct turn *turn);
    int (*conclude)(const struct turn *turn, json_t *figures);
    /* Optional, for the mount alone. `loader` makes the connections of `load` and `audit`. `unload`
     * removes what `load` may have made beside plain records, and prints its failures. */
    const struct driver *loader;
    int (*unload)(const struct settings *settings, struct database *database);
    const char *note; /* optional: a line above the table, and `note` in the JSON */
};

extern const struct workload micro_workload;
extern const struct workload uniform_workload;
extern const struct workload queue_workload;
extern const struct workload counter_workload;
extern const struct workload open_workload;
extern const struct workload smallbank_workload;
extern const struct workload ycsb_workload;
extern const struct workload tpcc_workload;
extern const struct workload tpcc_hybrid_workload;

/* For workloads with a table and a variant for each of --engine, numbered alike. */
void workload_define_by_engine(const struct settings *settings, struct schema *schema);
size_t workload_count_engines(const struct settings *settings);
json_t *workload_describe_engine(const struct settings *settings, size_t table);

enum {
    MICRO_ACCESSES = 10
};

struct micro_mix {
    const char *name;
    unsigned writes; /* of MICRO_ACCESSES */
};

extern const struct micro_mix micro_mixes[3];
