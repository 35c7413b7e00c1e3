/* Moves a table to the other engine while transactions go on, after Wildebeest in "Fault-Tolerant
 * Distributed Transactions for Partitioned OLTP Databases".
 *
 * One commit switches the table's route, and marks it as moving. From then on a read fetches from
 * the old engine what the new one lacks, and a write takes its key along. Small commits carry the
 * rest over, and the last takes the mark off. So every snapshot has a whole table, and after a
 * crash the route says what is left to do.
 *
 * Any number of threads may carry one move on. */
#pragma once

#include "txn/manager.h"

struct table_move {
    struct manager *manager;
    uint64_t table;
    enum engine_kind kind;
    struct interruption interruption;
    int refusal;     /* why it has turned back */
    hot_time anchor; /* its result holds once this is durable */
    size_t carried_size;
    uint8_t carried[ENGINE_KEY_MAX]; /* the last key */
};

/* Set the first four fields in a zeroed struct. Both functions return 1 if there is more to do, 0
 * once the table is in its new engine, or an error. */

/* If the table cannot fit, gives -ENOSPC or the error of `check_hot`, and changes nothing. */
MUST_CHECK int move_start(struct table_move *move);
/* One commit. If the hot engine turns out not to take the table, it goes back, and the last step
 * says why. -ECANCELED means that somebody else has sent it back. After any other error the table
 * is still moving. */
MUST_CHECK int move_step(struct table_move *move);

/* Starts it and takes all steps, leaving others most of the time. */
MUST_CHECK int move_run(struct table_move *move);
/* Does the same for every move that was left unfinished. */
MUST_CHECK int move_resume_all(struct manager *manager, struct interruption interruption);
