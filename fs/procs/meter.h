/* Holds a call to its limits, and ends it with -E2BIG when it passes one.
 *
 * A step is one of Lua's instructions. Library functions that loop spend steps too, and so does
 * allocation. One instruction can still be slow, such as a comparison of two long strings; the
 * limit on time is for those. */
#pragma once

#include "fs/procs/machine.h"

void meter_start(struct machine *machine);
/* Has the state's instructions counted, and those of its coroutines. */
void meter_install(lua_State *lua);
/* A lua_Alloc for a machine. */
void *meter_allocate(void *context, void *old, size_t old_size, size_t size);

/* `lua` is as for machine_stop(). */
void meter_check(struct machine *machine, lua_State *lua);
/* Ends the call if Lua was refused memory, and has not found any since. */
void meter_settle(struct machine *machine);
/* Ends the call unless its limit leaves room for that much memory outside Lua. */
void meter_reserve(lua_State *lua, uint64_t bytes);

static inline void meter_spend(lua_State *lua, uint64_t steps)
{
    struct machine *machine = machine_of(lua);
    machine->meter.steps += steps;
    if (machine->meter.steps >= machine->meter.next_check)
        meter_check(machine, lua);
}
