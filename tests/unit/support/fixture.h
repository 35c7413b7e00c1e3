/* A small store on a simulated disk, and short ways to work in it. */
#pragma once

#include "fs/tree/entry.h"
#include "recovery/store.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/support/test.h"
#include "txn/move.h"
#include "txn/txn.h"

/* The tables of fixture_start(). */
enum {
    HOT_TABLE = 2,
    BULK_TABLE = 3,
};

struct fixture {
    struct sim *sim;
    struct store_options options;
    struct store *store; /* NULL while it is closed */
    struct manager *manager;
};

/* An empty disk, and options for a store without threads, with the smallest pool and short logs. */
void fixture_init(struct fixture *fixture, uint64_t seed);
MUST_CHECK int fixture_open(struct fixture *fixture);
/* Opens the store and adds a table to each engine. */
void fixture_start(struct fixture *fixture);
/* Ends the store as a kill would, if it is open. */
void fixture_kill(struct fixture *fixture);
void fixture_close(struct fixture *fixture);
/* Cuts the power, and opens the store again. */
void fixture_crash(struct fixture *fixture);
void fixture_free(struct fixture *fixture);

/* Makes all commits durable. */
MUST_CHECK int fixture_flush(struct fixture *fixture);
/* Moves a table all the way. */
MUST_CHECK int fixture_move(struct fixture *fixture, uint64_t table, enum engine_kind kind);
uint64_t fixture_counter(struct fixture *fixture, const char *name);

struct slice text_key(struct key *key, uint64_t table, const char *name);
/* Begins on the newest state. */
struct txn *begin(struct fixture *fixture, enum txn_level level);
/* Commits and ends, without waiting for the logs. */
MUST_CHECK int finish(struct txn *txn);
void put_number(struct txn *txn, uint64_t table, const char *name, int64_t number);
/* Gives -1 for a missing key. */
int64_t get_number(struct txn *txn, uint64_t table, const char *name);
/* The same, each as a transaction of its own. */
void commit_number(struct fixture *fixture, uint64_t table, const char *name, int64_t number);
int64_t read_number(struct fixture *fixture, uint64_t table, const char *name);

/* Bytes that differ for each `stamp`. */
struct slice fill_bytes(uint8_t *bytes, size_t size, uint64_t stamp);
