/* The functions of `table` that loop. Lua's own would do so unseen by the meter, for as long as an
 * argument or a metamethod says. Its sort also consults the clock; this one is stable. */
#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    STEPS_PER_ELEMENT = 2,
    /* Where sort keeps things on the stack. */
    LIST = 1,
    ORDER = 2,
    SPARE = 3,
};

static lua_Integer length(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    return luaL_len(lua, 1);
}

/* Lua's integers wrap around. */
static lua_Integer plus(lua_Integer a, lua_Unsigned b)
{
    return (lua_Integer)((lua_Unsigned)a + b);
}

static lua_Unsigned distance(lua_Integer from, lua_Integer to)
{
    return (lua_Unsigned)to - (lua_Unsigned)from;
}

static int fetch(lua_State *lua, int table, lua_Integer position)
{
    meter_spend(lua, STEPS_PER_ELEMENT);
    return lua_geti(lua, table, position);
}

/* Copies from the first argument. The two ranges may overlap. */
static void copy(lua_State *lua, lua_Integer from, lua_Unsigned count, int target, lua_Integer to)
{
    bool backwards = to > from && distance(from, to) < count;
    for (lua_Unsigned done = 0; done < count; done++) {
        lua_Unsigned offset = backwards ? count - 1 - done : done;
        fetch(lua, 1, plus(from, offset));
        lua_seti(lua, target, plus(to, offset));
    }
}

static int table_insert(lua_State *lua)
{
    lua_Integer end = plus(length(lua), 1), position = end;
    if (lua_gettop(lua) == 3) {
        position = luaL_checkinteger(lua, 2);
        luaL_argcheck(lua, position >= 1 && position <= end, 2, "position out of bounds");
        copy(lua, position, distance(position, end), 1, plus(position, 1));
    } else if (lua_gettop(lua) != 2) {
        luaL_error(lua, "wrong number of arguments to 'insert'");
    }
    lua_seti(lua, 1, position);
    return 0;
}

static int table_remove(lua_State *lua)
{
    lua_Integer last = length(lua), position = luaL_optinteger(lua, 2, last);
    luaL_argcheck(lua, position == last || (position >= 1 && position - 1 <= last), 2,
                  "position out of bounds");
    fetch(lua, 1, position);
    if (position < last) {
        copy(lua, position + 1, distance(position, last), 1, position);
        position = last;
    }
    lua_pushnil(lua);
    lua_seti(lua, 1, position);
    return 1;
}

static int table_move(lua_State *lua)
{
    lua_Integer first = luaL_checkinteger(lua, 2), last = luaL_checkinteger(lua, 3);
    lua_Integer to = luaL_checkinteger(lua, 4);
    int target = lua_isnoneornil(lua, 5) ? 1 : 5;
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_checktype(lua, target, LUA_TTABLE);
    if (first <= last) {
        lua_Unsigned span = distance(first, last);
        luaL_argcheck(lua, span < LUA_MAXINTEGER, 3, "too many elements to move");
        luaL_argcheck(lua, span <= distance(to, LUA_MAXINTEGER), 4, "destination wrap around");
        copy(lua, first, span + 1, target, to);
    }
    lua_pushvalue(lua, target);
    return 1;
}

static int table_concat(lua_State *lua)
{
    size_t size;
    lua_Integer last = length(lua);
    const char *separator = luaL_optlstring(lua, 2, "", &size);
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    last = luaL_optinteger(lua, 4, last);
    luaL_Buffer out;
    luaL_buffinit(lua, &out);
    for (; position <= last; position++) {
        fetch(lua, 1, position);
        if (!lua_isstring(lua, -1))
            luaL_error(lua, "invalid value (%s) at index %I in table for 'concat'",
                       luaL_typename(lua, -1), position);
        luaL_addvalue(&out);
        if (position == last)
            break;
        luaL_addlstring(&out, separator, size);
    }
    luaL_pushresult(&out);
    return 1;
}

static int table_unpack(lua_State *lua)
{
    lua_Integer first = luaL_optinteger(lua, 2, 1);
    lua_Integer last = lua_isnoneornil(lua, 3) ? luaL_len(lua, 1) : luaL_checkinteger(lua, 3);
    if (first > last)
        return 0;
    lua_Unsigned span = distance(first, last);
    if (span >= LUAI_MAXSTACK || !lua_checkstack(lua, (int)span + 1))
        luaL_error(lua, "too many results to unpack");
    for (lua_Unsigned offset = 0; offset <= span; offset++)
        fetch(lua, 1, plus(first, offset));
    return (int)span + 1;
}

/* Whether the value on top of the stack goes before the one below it. */
static bool goes_first(lua_State *lua)
{
    if (lua_isnil(lua, ORDER))
        return lua_compare(lua, -1, -2, LUA_OPLT);
    lua_pushvalue(lua, ORDER);
    lua_pushvalue(lua, -2);
    lua_pushvalue(lua, -4);
    lua_call(lua, 2, 1);
    bool verdict = lua_toboolean(lua, -1);
    lua_pop(lua, 1);
    return verdict;
}

/* Merges the sorted runs from `low` and from `middle` on, which ends before `high`. */
static void merge(lua_State *lua, lua_Integer low, lua_Integer middle, lua_Integer high)
{
    lua_Integer count = middle - low, left = 1, right = middle;
    copy(lua, low, count, SPARE, 1);
    for (lua_Integer place = low; left <= count; place++) {
        fetch(lua, SPARE, left);
        if (right < high)
            fetch(lua, LIST, right);
        if (right < high && goes_first(lua)) {
            right++;
        } else {
            lua_settop(lua, SPARE + 1);
            left++;
        }
        lua_seti(lua, LIST, place);
        lua_settop(lua, SPARE);
    }
}

static void sort_range(lua_State *lua, lua_Integer low, lua_Integer high)
{
    if (high - low < 2)
        return;
    lua_Integer middle = low + (high - low) / 2;
    sort_range(lua, low, middle);
    sort_range(lua, middle, high);
    merge(lua, low, middle, high);
}

static int table_sort(lua_State *lua)
{
    lua_Integer count = length(lua);
    luaL_argcheck(lua, count < INT_MAX, 1, "array too big");
    if (!lua_isnoneornil(lua, ORDER))
        luaL_checktype(lua, ORDER, LUA_TFUNCTION);
    lua_settop(lua, ORDER);
    lua_newtable(lua);
    if (count > 1)
        sort_range(lua, 1, count + 1);
    return 0;
}

const luaL_Reg lib_table[] = {
    {"concat", table_concat},
    {"insert", table_insert},
    {"move", table_move},
    {"remove", table_remove},
    {"sort", table_sort},
    {"unpack", table_unpack},
    {0},
};
