#include "fs/procs/machine.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    FIRST_ARENA = 192 * 1024,
    SOURCE_PIECE = 1024,
    REASON_MAX = 1024,
    /* The collector starts when memory has grown to this many percent. A short call never gets as
     * far as the first. */
    FIRST_PAUSE = 1000,
    LATER_PAUSE = 200,
};

static void append_one_line(struct buffer *out, struct slice text)
{
    for (size_t i = 0; i < min_u64(text.size, REASON_MAX); i++) {
        if (text.data[i] == '\n')
            buffer_append_text(out, "\\n");
        else if (text.data[i] < ' ' || text.data[i] == 0x7f)
            buffer_printf(out, "\\%03o", text.data[i]);
        else
            buffer_append_byte(out, text.data[i]);
    }
    if (text.size > REASON_MAX)
        buffer_append_text(out, "...");
}

static struct slice name_of(const struct machine *machine)
{
    return slice_skip(buffer_slice(&machine->name), 1);
}

/* Whether it starts with the name, which Lua may have cut short, and a line number. */
static bool has_position(const struct machine *machine, struct slice reason)
{
    struct slice name = name_of(machine);
    name.size = min_u64(name.size, LUA_IDSIZE - 1);
    return slice_starts_with(reason, name) && reason.size > name.size + 1 &&
           reason.data[name.size] == ':' && isdigit(reason.data[name.size + 1]);
}

/* Gives 0 if no Lua code is running. */
static int current_line(lua_State *lua)
{
    lua_Debug frame;
    for (int level = 0; lua && lua_getstack(lua, level, &frame); level++) {
        if (lua_getinfo(lua, "l", &frame) && frame.currentline > 0)
            return frame.currentline;
    }
    return 0;
}

void machine_stop(struct machine *machine, lua_State *lua, int error, struct slice reason)
{
    struct buffer *out = machine->call->reason;
    if (!has_position(machine, reason)) {
        int line = current_line(lua);
        append_one_line(out, name_of(machine));
        if (line)
            buffer_printf(out, ":%d", line);
        buffer_append_text(out, ": ");
    }
    append_one_line(out, reason);
    machine->error = error;
    longjmp(machine->escape, 1);
}

/* The bytes that the value on top of the stack stands for, as a result or an error. */
static struct slice as_bytes(lua_State *lua)
{
    if (!luaL_callmeta(lua, -1, "__tostring") && !lua_isstring(lua, -1))
        return lib_json_encode(lua, lua_gettop(lua));
    if (!lua_isstring(lua, -1))
        luaL_error(lua, "'__tostring' must return a string");
    return library_slice(lua, -1);
}

/* Is called for an error that the procedure does not catch, where it was raised. */
static int on_error(lua_State *lua)
{
    meter_settle(machine_of(lua));
    machine_stop(machine_of(lua), lua, -ECANCELED, as_bytes(lua));
}

/* Runs `body` with the values on the stack as its arguments, and leaves one result there. */
static void protect(struct machine *machine, lua_CFunction body)
{
    lua_State *lua = machine->lua;
    lua_pushcfunction(lua, on_error);
    lua_pushcfunction(lua, body);
    lua_rotate(lua, 1, 2);
    int status = lua_pcall(lua, lua_gettop(lua) - 2, 1, 1);
    meter_settle(machine);
    if (status != LUA_OK)
        machine_stop(machine, NULL, -ECANCELED, library_slice(lua, -1));
    lua_remove(lua, 1);
}

static int attempt(struct machine *machine, struct proc_call *call,
                   void (*work)(struct machine *machine))
{
    machine->call = call;
    machine->error = 0;
    meter_start(machine);
    if (setjmp(machine->escape) == 0)
        work(machine);
    call->steps = machine->meter.steps;
    return machine->error;
}

/* Small pieces let the meter see a compilation that takes too long. */
static const char *read_piece(lua_State *lua, void *context, size_t *size)
{
    struct slice *rest = context;
    const char *piece = (const char *)rest->data;
    *size = min_u64(rest->size, SOURCE_PIECE);
    *rest = slice_skip(*rest, *size);
    meter_check(machine_of(lua), NULL);
    return piece;
}

/* Drops a byte-order mark and a #! line, as the `lua` command does. */
static struct slice without_preamble(struct slice source)
{
    struct slice mark = slice_text("\xef\xbb\xbf");
    if (slice_starts_with(source, mark))
        source = slice_skip(source, mark.size);
    if (!slice_starts_with(source, slice_text("#")))
        return source;
    const uint8_t *newline = memchr(source.data, '\n', source.size);
    return slice_skip(source, newline ? (size_t)(newline - source.data) : source.size);
}

static int compile(lua_State *lua)
{
    struct machine *machine = machine_of(lua);
    struct slice source = without_preamble(buffer_slice(&machine->source));
    library_open(lua);
    if (lua_load(lua, read_piece, &source, (const char *)machine->name.data, "t") != LUA_OK)
        lua_error(lua);
    return 1;
}

static void start_lua(struct machine *machine)
{
    lua_State *lua = machine->lua = lua_newstate(meter_allocate, machine);
    INVARIANT(lua);
    *(struct machine **)lua_getextraspace(lua) = machine;
    protect(machine, compile);
    lua_gc(lua, LUA_GCINC, FIRST_PAUSE, 0, 0);
    lua_gc(lua, LUA_GCCOLLECT);
    lua_gc(lua, LUA_GCINC, LATER_PAUSE, 0, 0);
    meter_install(lua);
}

/* Tries larger arenas until one holds the compiled procedure. */
static int fill_heap(struct machine *machine, struct proc_call *call)
{
    for (size_t capacity = FIRST_ARENA;; capacity *= 4) {
        int error = heap_init(&machine->heap, capacity);
        if (!error)
            error = attempt(machine, call, start_lua);
        if (error)
            return error;
        error = heap_save(&machine->heap);
        if (error != -ENOSPC)
            return error;
        heap_destroy(&machine->heap);
    }
}

int machine_build(const struct proc_limits *limits, struct proc_call *call, struct machine **out)
{
    struct machine *machine = calloc(1, sizeof *machine);
    if (!machine)
        return -ENOMEM;
    machine->limits = limits;
    list_init(&machine->heap.blocks);
    buffer_append_byte(&machine->name, '=');
    buffer_append_slice(&machine->name, call->name);
    buffer_text(&machine->name);
    buffer_append_slice(&machine->source, call->source);
    int error = machine->name.failed || machine->source.failed ? -ENOMEM : fill_heap(machine, call);
    if (error)
        machine_free(machine);
    else
        *out = machine;
    return error;
}

static int call_chunk(lua_State *lua)
{
    struct proc_call *call = machine_of(lua)->call;
    for (struct decoder decoder = {.rest = call->arguments}; decoder.rest.size;) {
        luaL_checkstack(lua, LUA_MINSTACK, "too many arguments");
        library_push(lua, take_slice(&decoder, take_varint(&decoder)));
    }
    lua_call(lua, lua_gettop(lua) - 1, 1);
    if (!lua_isnil(lua, -1))
        buffer_append_slice(call->result, as_bytes(lua));
    return 0;
}

static void run_chunk(struct machine *machine)
{
    protect(machine, call_chunk);
}

int machine_run(struct machine *machine, struct proc_call *call)
{
    int error = attempt(machine, call, run_chunk);
    heap_restore(&machine->heap);
    buffer_reset(&machine->scratch);
    return error ? error : buffer_status(call->result);
}

void machine_free(struct machine *machine)
{
    heap_destroy(&machine->heap);
    buffer_free(&machine->name);
    buffer_free(&machine->source);
    buffer_free(&machine->scratch);
    free(machine);
}

bool machine_runs(const struct machine *machine, const struct proc_call *call)
{
    return slice_equal(name_of(machine), call->name) &&
           slice_equal(buffer_slice(&machine->source), call->source);
}

size_t machine_footprint(const struct machine *machine)
{
    return machine->heap.capacity + machine->heap.image_size + machine->source.capacity +
           machine->scratch.capacity;
}
