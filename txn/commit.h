/* The second half of a commit, once it is known what it writes: pre-commit in each engine, check
 * against the registry, post-commit, and join the pipeline. */
#pragma once

#include "engines/spill/spill.h"
#include "feed/note.h"
#include "txn/manager.h"

enum {
    /* So many times `spill_bytes` may go through the log after all, where a layer cannot be had. */
    UNSPILLED_FACTOR = 4,
};

/* Tells whether changes make room, and so may pass on a full disk. */
struct balance {
    uint64_t put_bytes;
    uint64_t deletes;
};

/* A zeroed struct writes nothing. */
struct commit {
    struct buffer records[ENGINE_COUNT]; /* empty for an engine that is not written */
    const struct spill *spill;           /* if the bulk record only names runs */
    struct note *note;                   /* or NULL */
    bool changes_catalog;
    bool frees[ENGINE_COUNT]; /* whatever the balances say */
    struct balance overall;   /* the caller's to fill: a key that changes engines counts once */
    struct balance balances[ENGINE_COUNT];
    engine_time times[ENGINE_COUNT];
};

void balance_add(struct balance *balance, const struct change *change);

/* Keys must ascend. The records' buffers tell of a lack of memory. */
void commit_add(struct commit *commit, enum engine_kind kind, const struct change *change);
/* Puts what the bulk record has into the spill, syncs that, and puts its names in the record. */
MUST_CHECK int commit_name_spill(struct commit *commit, struct spill *spill);
/* A bit for each engine that it writes. */
uint8_t commit_parts(const struct commit *commit);

/* Under the commit latch, for a commit that has parts. Its anchor is then its hot time. */
MUST_CHECK int commit_install(struct manager *manager, struct commit *commit);
void commit_free(struct commit *commit);
