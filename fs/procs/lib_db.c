/* The table `db`. An error of the store ends the call: pcall() cannot catch it, since a change
 * that failed may be half done. */
#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    STEPS_PER_REQUEST = 50,
};

/* Takes the path from the first argument. The answer is in the machine's scratch buffer. */
static struct slice ask(lua_State *lua, struct proc_request *request)
{
    struct machine *machine = machine_of(lua);
    struct proc_call *call = machine->call;
    request->path = library_slice(lua, 1);
    luaL_argcheck(lua, request->path.size > 0, 1, "the path is empty");
    request->answer = &machine->scratch;
    request->answer_max = machine->limits->bytes;
    meter_settle(machine);
    meter_spend(lua,
                STEPS_PER_REQUEST + (request->path.size + request->text.size) / BYTES_PER_STEP);
    buffer_reset(&machine->scratch);
    size_t reason_size = call->reason->size;
    int error = call->serve(call->host, request, call->reason);
    if (error) {
        buffer_reset(&machine->scratch);
        buffer_append_slice(&machine->scratch, slice_skip(buffer_slice(call->reason), reason_size));
        call->reason->size = reason_size;
        machine_stop(machine, lua, error, buffer_slice(&machine->scratch));
    }
    return buffer_slice(&machine->scratch);
}

static int db_get(lua_State *lua)
{
    struct proc_request request = {.verb = PROC_GET};
    struct slice bytes = ask(lua, &request);
    if (request.found)
        library_push(lua, bytes);
    else
        lua_pushnil(lua);
    return 1;
}

static int db_put(lua_State *lua)
{
    ask(lua, &(struct proc_request){.verb = PROC_PUT, .text = library_slice(lua, 2)});
    return 0;
}

static int db_del(lua_State *lua)
{
    struct proc_request request = {.verb = PROC_DEL};
    ask(lua, &request);
    lua_pushboolean(lua, request.found);
    return 1;
}

static int scan(lua_State *lua, enum proc_verb verb)
{
    struct proc_request request = {.verb = verb, .limit = luaL_optinteger(lua, 2, INT64_MAX)};
    luaL_argcheck(lua, request.limit >= 0, 2, "the limit is negative");
    if (!lua_isnoneornil(lua, 3))
        request.text = library_slice(lua, 3);
    struct slice names = ask(lua, &request);
    lua_newtable(lua);
    for (lua_Integer count = 1; names.size; count++) {
        struct slice name = slice_text((const char *)names.data);
        meter_spend(lua, STEPS_PER_REQUEST / 5);
        library_push(lua, name);
        lua_rawseti(lua, -2, count);
        names = slice_skip(names, name.size + 1);
    }
    return 1;
}

static int db_scan(lua_State *lua)
{
    return scan(lua, PROC_SCAN);
}

static int db_rscan(lua_State *lua)
{
    return scan(lua, PROC_RSCAN);
}

const luaL_Reg lib_db[] = {
    {"get", db_get}, {"put", db_put}, {"del", db_del}, {"scan", db_scan}, {"rscan", db_rscan}, {0},
};
