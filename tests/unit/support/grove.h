/* One B+-tree and its pool on a simulated disk, without an engine around them. */
#pragma once

#include "engines/bulk/btree.h"
#include "tests/unit/support/sim.h"
#include "tests/unit/support/test.h"

struct grove {
    struct sim *sim;
    uint64_t frames;
    struct pool *pool;
    pthread_rwlock_t latch;
    struct btree tree;
    page_id frozen_root;
};

/* Starts with an empty tree, of which there is a checkpoint. */
void grove_init(struct grove *grove, uint64_t seed, uint64_t frames);
/* Cuts the power, and opens the last checkpoint in an empty pool. */
void grove_crash(struct grove *grove);
void grove_free(struct grove *grove);

/* The two halves of a checkpoint, of which the first is the writer's; and both. */
void grove_freeze(struct grove *grove);
MUST_CHECK int grove_publish(struct grove *grove);
void grove_checkpoint(struct grove *grove);

MUST_CHECK int grove_put(struct grove *grove, struct slice key, struct slice value);
/* A missing key is no error. */
MUST_CHECK int grove_erase(struct grove *grove, struct slice key);

uint64_t grove_counter(struct grove *grove, const char *name);
uint64_t grove_pages(struct grove *grove);
