/* One open handle of `.batch`: a stream of lines in, and a stream of replies out.
 * One thread at a time may use it. */
#pragma once

#include "fs/batch/quota.h"
#include "fs/procs/procs.h"
#include "fs/tree/access.h"

struct batch;

enum {
    BATCH_LINE_MAX = 1024 * 1024,
    BATCH_REPLIES_MAX = 128 * 1024 * 1024,
};

struct batch_options {
    struct manager *manager;
    const struct caller *caller; /* must outlast the handle */
    struct quota *quota;         /* counts a transaction that stays open after a write */
    bool read_only;
    bool keeps_replies;
    bool guards_rights; /* as in a tree */
    uint32_t timeout_seconds;
    struct procs *procs; /* needed if the store has procedures */
};

MUST_CHECK int batch_open(const struct batch_options *options, struct batch **out);
/* Aborts an open transaction. */
void batch_close(struct batch *batch);

/* Runs the lines that `bytes` complete, and returns the error of the first that failed. Neither
 * that result nor the new replies may be shown before batch_anchor() is durable. */
MUST_CHECK int batch_write(struct batch *batch, struct slice bytes,
                           struct interruption interruption);
hot_time batch_anchor(const struct batch *batch);
/* Says whether it became durable. That releases the replies, or turns them into errors. */
void batch_settle(struct batch *batch, int error);

/* Takes up to `size` bytes of replies. They last until the next call on the handle. */
struct slice batch_read(struct batch *batch, size_t size);

/* When the write ended that began the open transaction, by clock_steady(); 0 without one. */
uint64_t batch_open_since(const struct batch *batch);
/* Whether a line or a transaction is unfinished, so that the last close has something to do. */
bool batch_is_unfinished(const struct batch *batch);
/* At the last close: runs a last line that has no newline. Gives the reason if that fails. */
MUST_CHECK int batch_finish(struct batch *batch, struct interruption interruption,
                            const char **reason);
/* A signal killed the writer: drops its unfinished line, and fails the open transaction. */
void batch_abandon(struct batch *batch);
/* Fails an open transaction for a reason that lasts. */
void batch_interrupt(struct batch *batch, const char *reason);
/* Fails an open transaction or an unfinished `putn` that has been idle for too long. */
bool batch_can_expire(const struct batch *batch);
void batch_expire(struct batch *batch);
