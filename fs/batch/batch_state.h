/* What the source files of a `.batch` handle share. */
#pragma once

#include "fs/batch/batch.h"
#include "fs/batch/call.h"
#include "fs/batch/script.h"

enum batch_phase {
    PHASE_IDLE,
    PHASE_OPEN,
    PHASE_SKIPPING, /* the transaction has failed, and its last line has yet to come */
    PHASE_LOST,     /* likewise, but no write has said so yet */
};

struct replies {
    struct buffer bytes;
    uint64_t charged; /* against the memory that all clients share */
    size_t taken;     /* read up to here */
    size_t released;  /* may be read up to here */
    size_t unsettled; /* how many replies lie beyond that */
    size_t mark;      /* where the open transaction's first reply starts */
    size_t marked;    /* how many it has had */
    bool seen;        /* whether any of those was read */
};

struct batch {
    struct batch_options options;
    struct interruption interruption; /* that of the call in progress */
    hot_time anchor;
    struct replies replies;
    struct buffer reason; /* of the line that is failing */

    /* The stream: batch.c */
    struct line_parser parser;
    struct buffer partial; /* the start of a line */
    bool overlong;         /* the rest of this line is dropped */
    struct line putn;      /* waits for `awaited` more bytes */
    uint64_t awaited;
    const char *putn_lost; /* why it has failed, if it has yet to say so */
    bool putn_dropped;     /* it has failed or was skipped */
    struct buffer putn_path;
    int write_error;
    bool refusing; /* a write was dropped whole, so the stream is out of step for good */
    bool doomed;   /* the line in progress started in a write that had failed */

    /* The transaction: batch_txn.c */
    enum batch_phase phase;
    const char *lost_reason;
    struct words words;
    struct tree tree;
    struct gate_ticket ticket;
    bool counted; /* in the quota */
    uint64_t counted_at;
    struct script script;
    struct trail trail;
    struct call_memory call_memory;
    uint64_t call_steps; /* of its procedures, since it last began */
};

/* batch_replies.c */
void replies_add_ok(struct batch *batch);
/* Gives `batch->reason`, if there is one. */
void replies_add_error(struct batch *batch, int error);
/* Notes that the next reply is the first of a transaction. */
void replies_mark(struct replies *replies);
/* Takes back that transaction's replies, none of which was read. */
void replies_rewind(struct replies *replies);
/* Counts a reply that the caller has appended itself. */
void replies_count(struct replies *replies);
/* Frees what has been read, once that is worth the copy. */
void replies_compact(struct batch *batch);
/* Counts the replies against the memory that all clients share. Returns -ENOSPC if that is full. */
MUST_CHECK int replies_charge(struct batch *batch);

/* batch_txn.c */
/* Handles a line, which `error` says is wrong unless it is 0, and gives its one reply. Returns the
 * error with which the write fails, or 0. */
MUST_CHECK int batch_take_line(struct batch *batch, const struct line *line, int error);
/* Ends the transaction, if any, and enters `phase`. */
void batch_end_txn(struct batch *batch, enum batch_phase phase);
/* Fails a transaction that began in this write as if at its `begin`, and returns `error`. */
int batch_refuse_txn(struct batch *batch, int error, const char *reason);
/* Finds out whether a large `putn` could be stored, before its bytes are taken in. */
MUST_CHECK int batch_check_large(struct batch *batch, const struct line *line);
/* Fails an open transaction between two lines. */
void batch_lose_txn(struct batch *batch, const char *reason);
