/* Runs stored procedures: Lua source text, which reaches the world only through a host.
 *
 * A procedure is compiled at its first call and kept under its name and text, so nothing has to
 * tell the cache about a commit. Thread-safe; its mutex is the last in any lock order. */
#pragma once

#include "base/buffer.h"
#include "base/clock.h"

struct procs;

enum {
    PROC_SOURCE_MAX = 1024 * 1024,
};

struct proc_limits {
    uint64_t steps; /* instructions, and the like work of library functions */
    uint64_t bytes;
    uint64_t time; /* on a processor: for single instructions that are slow */
};

#define PROC_LIMITS ((struct proc_limits){100000000, 64 * MIB, 10 * SECOND})

enum proc_verb {
    PROC_GET,
    PROC_PUT,
    PROC_DEL,
    PROC_SCAN,
    PROC_RSCAN,
};

/* One use of the table `db`. */
struct proc_request {
    enum proc_verb verb;
    struct slice path;
    struct slice text; /* the bytes to put, or the name to scan from */
    int64_t limit;     /* of names */
    /* The answer: a record's bytes, or names that each end in a NUL. */
    struct buffer *answer;
    size_t answer_max;
    bool found; /* whether the path existed */
};

struct proc_call {
    struct slice name;
    struct slice source;
    struct slice arguments; /* each is its size as a varint, and its bytes */

    void *host;
    /* An error from these ends the call with it. `serve` appends the reason. */
    int (*serve)(void *host, struct proc_request *request, struct buffer *reason);
    /* Is told of the memory that the call takes, a MiB at a time. */
    int (*charge)(void *host, uint64_t bytes);

    struct buffer *result; /* what it returned is appended here */
    struct buffer *reason; /* and here, as one line, why it failed */
    uint64_t steps;        /* how many it took */
};

struct proc_counts {
    uint64_t calls;
    uint64_t failures;
    uint64_t compiles;
};

MUST_CHECK int procs_open(struct proc_limits limits, struct procs **out);
/* Accepts NULL. */
void procs_close(struct procs *procs);

/* Returns 0; -ECANCELED for an error in Lua, of syntax too; -E2BIG past a limit; -ENOMEM; or the
 * host's error. */
MUST_CHECK int procs_call(struct procs *procs, struct proc_call *call);

struct proc_counts procs_counts(struct procs *procs);
