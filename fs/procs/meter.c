#include "fs/procs/meter.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    CHECK_STEPS = 100,
    STACK_MAX = 1024 * 1024, /* Lua 5.4.4 does not count the C stack of coroutine.close() */
};

#define LOOK_PAUSE (20 * MILLISECOND)

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

_Noreturn static void exceed(struct machine *machine, lua_State *lua, uint64_t limit,
                             const char *unit)
{
    char reason[80];
    snprintf(reason, sizeof reason, "the call passed its limit of %" PRIu64 " %s", limit, unit);
    machine_stop(machine, lua, -E2BIG, slice_text(reason));
}

_Noreturn static void exceed_memory(struct machine *machine, lua_State *lua)
{
    exceed(machine, lua, machine->limits->bytes / MIB, "MiB of memory");
}

void meter_start(struct machine *machine)
{
    machine->meter = (struct meter){
        .next_check = CHECK_STEPS,
        .next_look = read_clock(CLOCK_MONOTONIC_COARSE) + LOOK_PAUSE,
        .stack_base = (uintptr_t)__builtin_frame_address(0),
    };
}

/* The processor's clock costs a system call, so only a long call looks at it. */
static void check_time(struct machine *machine, lua_State *lua)
{
    struct meter *meter = &machine->meter;
    uint64_t now = read_clock(CLOCK_MONOTONIC_COARSE);
    if (now < meter->next_look)
        return;
    meter->next_look = now + LOOK_PAUSE;
    uint64_t worked = read_clock(CLOCK_THREAD_CPUTIME_ID);
    if (meter->time_base == 0)
        meter->time_base = worked;
    if (worked - meter->time_base > machine->limits->time)
        exceed(machine, lua, machine->limits->time / MILLISECOND, "ms of processor time");
}

void meter_check(struct machine *machine, lua_State *lua)
{
    struct meter *meter = &machine->meter;
    meter->next_check = meter->steps + CHECK_STEPS;
    if (meter->steps > machine->limits->steps)
        exceed(machine, lua, machine->limits->steps, "instructions");
    if (meter->stack_base > (uintptr_t)__builtin_frame_address(0) + STACK_MAX)
        exceed(machine, lua, STACK_MAX / KIB, "KiB of C stack");
    check_time(machine, lua);
}

void meter_settle(struct machine *machine)
{
    if (machine->meter.refused)
        exceed_memory(machine, NULL);
}

static void on_count(lua_State *lua, UNUSED lua_Debug *frame)
{
    meter_settle(machine_of(lua));
    meter_spend(lua, CHECK_STEPS);
}

void meter_install(lua_State *lua)
{
    lua_sethook(lua, on_count, LUA_MASKCOUNT, CHECK_STEPS);
}

static bool fits(const struct machine *machine, uint64_t bytes)
{
    return bytes <= machine->limits->bytes &&
           heap_used(&machine->heap) <= machine->limits->bytes - bytes;
}

static void charge_host(struct machine *machine, uint64_t bytes)
{
    uint64_t wanted = (heap_used(&machine->heap) + bytes) / MIB * MIB;
    if (wanted <= machine->meter.charged)
        return;
    int error = machine->call->charge(machine->call->host, wanted - machine->meter.charged);
    if (error)
        machine_stop(machine, NULL, error, slice_text("the memory that all clients share is full"));
    machine->meter.charged = wanted;
}

void meter_reserve(lua_State *lua, uint64_t bytes)
{
    struct machine *machine = machine_of(lua);
    if (!fits(machine, bytes)) {
        meter_spend(lua, heap_used(&machine->heap) / BYTES_PER_STEP);
        lua_gc(lua, LUA_GCCOLLECT);
    }
    if (!fits(machine, bytes))
        exceed_memory(machine, lua);
    charge_host(machine, bytes);
}

/* After a refusal Lua collects its garbage and asks again. Anything else is the end of the call. */
static bool admit(struct machine *machine, size_t size, size_t growth)
{
    struct meter *meter = &machine->meter;
    bool admitted = fits(machine, growth);
    if (meter->refused && (!admitted || size != meter->refused))
        exceed_memory(machine, NULL);
    meter->refused = admitted ? 0 : size;
    meter->steps += (admitted ? growth : heap_used(&machine->heap)) / BYTES_PER_STEP;
    if (admitted)
        charge_host(machine, growth);
    if (growth >= MIB)
        meter_check(machine, NULL);
    return admitted;
}

void *meter_allocate(void *context, void *old, size_t old_size, size_t size)
{
    struct machine *machine = context;
    old_size = old ? old_size : 0;
    if (size > old_size && !admit(machine, size, size - old_size))
        return NULL;
    void *block = heap_resize(&machine->heap, old, old_size, size);
    if (size && !block)
        machine_stop(machine, NULL, -ENOMEM, slice_text("out of memory"));
    return block;
}
