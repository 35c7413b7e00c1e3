/* Random work on a store, with a model of what it holds after each commit. It allocates nothing
 * itself, and expects any call to fail, but none to give a wrong answer. */
#pragma once

#include "tests/unit/support/fixture.h"

enum {
    WORKLOAD_TABLES = 4,
    WORKLOAD_KEYS = 96,
    WORKLOAD_HISTORY = 256, /* the most commits between two that are acknowledged */
};

struct workload_table {
    uint64_t id; /* 0 if there is none */
    enum engine_kind kind;
    uint32_t stamps[WORKLOAD_KEYS]; /* each stands for a value; 0 for none */
};

struct workload_state {
    struct workload_table tables[WORKLOAD_TABLES];
};

enum activity {
    OPENING,
    WRITING,
    READING,
    FLUSHING,
    COLLECTING,
    CHECKPOINTING,
    SAVING_CATALOG,
    KEEPING_UP,
    CHANGING_TABLES,
    MOVING_TABLE,
    CLOSING,
    ACTIVITY_COUNT,
};

struct workload {
    struct fixture fixture;
    uint64_t random;
    uint32_t last_stamp;
    enum activity activity; /* the last one begun */
    uint64_t committed;     /* anchors */
    uint64_t acknowledged;
    struct workload_state history[WORKLOAD_HISTORY]; /* by anchor, as a ring */
};

/* The store is not open yet. */
struct workload *workload_new(uint64_t seed);
/* The same model on a copy of the disk. The store must be closed. */
struct workload *workload_clone(const struct workload *workload, uint64_t seed);
void workload_free(struct workload *workload);

/* Opens the store, and requires a prefix of the commits that has all acknowledged ones. */
MUST_CHECK int workload_open(struct workload *workload);
MUST_CHECK int workload_do(struct workload *workload, enum activity activity);
/* Does something at random, and leaves the store open unless it fails. */
MUST_CHECK int workload_step(struct workload *workload);
/* Compares all that both engines hold with the model. */
MUST_CHECK int workload_verify(struct workload *workload);
