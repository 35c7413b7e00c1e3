/* A Lua state with one procedure compiled in it. One thread at a time may use it.
 *
 * After each call its memory is put back as it was after the compilation, so no call leaves a
 * trace. That also lets a call be ended from anywhere, by a jump past all of Lua's own handlers:
 * neither pcall(), nor a coroutine, nor __close gets a say. So a function that Lua calls must hold
 * no memory or lock of its own across any call of Lua or of the functions below. */
#pragma once

#include <lauxlib.h>
#include <setjmp.h>

#include "fs/procs/heap.h"
#include "fs/procs/procs.h"

enum {
    BYTES_PER_STEP = 16, /* for allocating, copying or searching them */
};

/* What the call in progress has used. */
struct meter {
    uint64_t steps;
    uint64_t next_check; /* in steps */
    uint64_t charged;    /* bytes that the host knows of */
    size_t refused;      /* the size of an allocation that Lua may yet try again */
    uint64_t next_look;  /* when to look at the processor's clock again */
    uint64_t time_base;  /* what that showed at the first look; 0 before */
    uintptr_t stack_base;
};

struct machine {
    struct list link;
    const struct proc_limits *limits;
    struct buffer name; /* as Lua takes it: after a '=' */
    struct buffer source;
    struct heap heap;
    lua_State *lua;
    struct buffer scratch; /* for library functions that run no Lua code while they use it */

    struct proc_call *call;
    struct meter meter;
    int error;
    jmp_buf escape;
};

/* These fail as procs_call() does. */
MUST_CHECK int machine_build(const struct proc_limits *limits, struct proc_call *call,
                             struct machine **out);
MUST_CHECK int machine_run(struct machine *machine, struct proc_call *call);
void machine_free(struct machine *machine);

/* Whether it was built for that name and source. */
bool machine_runs(const struct machine *machine, const struct proc_call *call);
/* The memory that it keeps between calls. */
size_t machine_footprint(const struct machine *machine);

static inline struct machine *machine_of(lua_State *lua)
{
    return *(struct machine **)lua_getextraspace(lua);
}

/* Ends the call. The reason gets the procedure's name, and its line unless `lua` is NULL. */
_Noreturn void machine_stop(struct machine *machine, lua_State *lua, int error,
                            struct slice reason);
