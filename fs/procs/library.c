#include "fs/procs/library.h"

#include <lualib.h>

#include "fs/procs/keys.h"
#include "fs/procs/meter.h"

/* Runs the standard function that the running one stands in for. */
static int run_original(lua_State *lua)
{
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

/* Lua counts no instructions in a finalizer, nor while it sorts out weak tables. */
static int guarded_setmetatable(lua_State *lua)
{
    static const char *const refused[] = {"__gc", "__mode"};
    for (size_t i = 0; lua_istable(lua, 2) && i < COUNT_OF(refused); i++) {
        lua_pushstring(lua, refused[i]);
        if (lua_rawget(lua, 2) != LUA_TNIL)
            luaL_error(lua, "a procedure cannot use %s", refused[i]);
        lua_pop(lua, 1);
    }
    return run_original(lua);
}

/* Replaces a value that would be shown as its address by the name of its type. */
static void hide_address(lua_State *lua, int index)
{
    int type = lua_type(lua, index);
    if (type == LUA_TNONE || type == LUA_TNIL || type == LUA_TBOOLEAN || lua_isstring(lua, index))
        return;
    if (luaL_getmetafield(lua, index, "__tostring") != LUA_TNIL) {
        lua_pop(lua, 1);
        return;
    }
    lua_pushstring(lua, type == LUA_TLIGHTUSERDATA ? "null" : lua_typename(lua, type));
    lua_replace(lua, index);
}

static int guarded_tostring(lua_State *lua)
{
    hide_address(lua, 1);
    return run_original(lua);
}

static int guarded_format(lua_State *lua)
{
    struct slice format = library_slice(lua, 1);
    const char *at = (const char *)format.data, *end = at + format.size;
    for (int index = 2; at < end && (at = memchr(at, '%', end - at)); at++) {
        at += 1 + strspn(at + 1, "-+ #0123456789.");
        luaL_argcheck(lua, *at != 'p', 1, "a procedure cannot use %p");
        if (*at == 's' && index <= lua_gettop(lua))
            hide_address(lua, index);
        index += *at != '%';
    }
    return run_original(lua);
}

/* The original would copy nothing as often as it is told to. */
static int guarded_rep(lua_State *lua)
{
    if (library_slice(lua, 1).size == 0 && luaL_checkinteger(lua, 2) > 1 &&
        (lua_isnoneornil(lua, 3) || library_slice(lua, 3).size == 0)) {
        lua_settop(lua, 1);
        return 1;
    }
    return run_original(lua);
}

static int guarded_close(lua_State *lua)
{
    meter_check(machine_of(lua), lua);
    return run_original(lua);
}

/* The upvalues are the table, a list of its keys, and how many of those have been visited. */
static int next_in_order(lua_State *lua)
{
    for (lua_Integer done = lua_tointeger(lua, lua_upvalueindex(3));;) {
        meter_spend(lua, 1);
        if (lua_rawgeti(lua, lua_upvalueindex(2), ++done) == LUA_TNIL)
            return 1;
        lua_pushvalue(lua, -1);
        if (lua_rawget(lua, lua_upvalueindex(1)) != LUA_TNIL) {
            lua_pushinteger(lua, done);
            lua_replace(lua, lua_upvalueindex(3));
            return 2;
        }
        lua_pop(lua, 2);
    }
}

/* Lua's own order follows a hash with a random seed. */
static int ordered_pairs(lua_State *lua)
{
    lua_settop(lua, 1);
    if (luaL_getmetafield(lua, 1, "__pairs") != LUA_TNIL)
        return run_original(lua);
    luaL_checktype(lua, 1, LUA_TTABLE);
    keys_push_list(lua, 1);
    lua_pushinteger(lua, 0);
    lua_pushcclosure(lua, next_in_order, 3);
    return 1;
}

static int decode(lua_State *lua)
{
    lib_json_decode(lua, library_slice(lua, 1));
    return 1;
}

static int encode(lua_State *lua)
{
    luaL_checkany(lua, 1);
    library_push(lua, lib_json_encode(lua, 1));
    return 1;
}

static int mark_array(lua_State *lua)
{
    if (lua_gettop(lua) == 0)
        lua_newtable(lua);
    luaL_checktype(lua, 1, LUA_TTABLE);
    lua_settop(lua, 1);
    luaL_setmetatable(lua, JSON_ARRAY);
    return 1;
}

static int open_json(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"decode", decode}, {"encode", encode}, {"array", mark_array}, {0}};
    luaL_newmetatable(lua, JSON_ARRAY);
    luaL_newlib(lua, functions);
    lua_pushlightuserdata(lua, NULL);
    lua_setfield(lua, -2, "null");
    return 1;
}

static int open_db(lua_State *lua)
{
    lua_newtable(lua);
    luaL_setfuncs(lua, lib_db, 0);
    return 1;
}

static const struct {
    const char *name;
    lua_CFunction open;
    const luaL_Reg *replacements;
} modules[] = {
    {LUA_GNAME, luaopen_base, NULL},
    {LUA_COLIBNAME, luaopen_coroutine, NULL},
    {LUA_MATHLIBNAME, luaopen_math, NULL},
    {LUA_STRLIBNAME, luaopen_string, lib_string},
    {LUA_TABLIBNAME, luaopen_table, lib_table},
    {LUA_UTF8LIBNAME, luaopen_utf8, NULL},
    {"db", open_db, NULL},
    {"json", open_json, NULL},
};

/* A function without a guard is taken away. */
static const struct {
    const char *module;
    const char *name;
    lua_CFunction guard;
} changes[] = {
    {LUA_GNAME, "collectgarbage", NULL},
    {LUA_GNAME, "dofile", NULL},
    {LUA_GNAME, "load", NULL},
    {LUA_GNAME, "loadfile", NULL},
    {LUA_GNAME, "pairs", ordered_pairs},
    {LUA_GNAME, "print", NULL},
    {LUA_GNAME, "setmetatable", guarded_setmetatable},
    {LUA_GNAME, "tostring", guarded_tostring},
    {LUA_GNAME, "warn", NULL},
    {LUA_COLIBNAME, "close", guarded_close},
    {LUA_MATHLIBNAME, "random", NULL},
    {LUA_MATHLIBNAME, "randomseed", NULL},
    {LUA_STRLIBNAME, "dump", NULL},
    {LUA_STRLIBNAME, "format", guarded_format},
    {LUA_STRLIBNAME, "rep", guarded_rep},
};

void library_open(lua_State *lua)
{
    for (size_t i = 0; i < COUNT_OF(modules); i++) {
        luaL_requiref(lua, modules[i].name, modules[i].open, true);
        if (modules[i].replacements)
            luaL_setfuncs(lua, modules[i].replacements, 0);
        lua_pop(lua, 1);
    }
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        lua_getglobal(lua, changes[i].module);
        if (changes[i].guard) {
            lua_getfield(lua, -1, changes[i].name);
            lua_pushcclosure(lua, changes[i].guard, 1);
        } else {
            lua_pushnil(lua);
        }
        lua_setfield(lua, -2, changes[i].name);
        lua_pop(lua, 1);
    }
}
