#include "fs/procs/keys.h"

#include <stdlib.h>

#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    STEPS_PER_KEY = 10,
};

enum rank {
    RANK_NUMBER,
    RANK_STRING,
    RANK_FALSE,
    RANK_TRUE,
    RANK_OTHER,
};

struct sort_key {
    union {
        struct slice text;
        struct {
            lua_Number number;
            lua_Integer integer; /* settles it between large ones that round alike */
        };
    };
    enum rank rank;
    int position; /* in the list */
};

static struct sort_key describe(lua_State *lua, int position)
{
    struct sort_key key = {.rank = RANK_OTHER, .position = position};
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING) {
        key.rank = RANK_STRING;
        key.text = library_slice(lua, -1);
    } else if (type == LUA_TNUMBER) {
        key.rank = RANK_NUMBER;
        key.number = lua_tonumber(lua, -1);
        key.integer = lua_isinteger(lua, -1) ? lua_tointeger(lua, -1) : LUA_MAXINTEGER;
    } else if (type == LUA_TBOOLEAN) {
        key.rank = lua_toboolean(lua, -1) ? RANK_TRUE : RANK_FALSE;
    }
    return key;
}

static int compare(const void *left, const void *right)
{
    const struct sort_key *a = left, *b = right;
    if (a->rank != b->rank)
        return (int)a->rank - (int)b->rank;
    if (a->rank == RANK_STRING)
        return slice_compare(a->text, b->text);
    if (a->rank == RANK_NUMBER && a->number != b->number)
        return a->number < b->number ? -1 : 1;
    if (a->rank == RANK_NUMBER && a->integer != b->integer)
        return a->integer < b->integer ? -1 : 1;
    return a->position - b->position;
}

/* Moves each element of the list on top of the stack to its sorted place, a cycle at a time. */
static void permute(lua_State *lua, struct sort_key *keys, int count)
{
    for (int start = 1; start <= count; start++) {
        if (keys[start - 1].position == start)
            continue;
        lua_rawgeti(lua, -1, start);
        int place = start;
        for (int from; (from = keys[place - 1].position) != start; place = from) {
            lua_rawgeti(lua, -2, from);
            lua_rawseti(lua, -3, place);
            keys[place - 1].position = place;
        }
        lua_rawseti(lua, -2, place);
        keys[place - 1].position = place;
    }
}

lua_Integer keys_push_list(lua_State *lua, int index)
{
    int count = 0;
    for (lua_pushnil(lua); lua_next(lua, index); lua_pop(lua, 1))
        count++;
    meter_spend(lua, (uint64_t)count * STEPS_PER_KEY);
    struct sort_key *keys = lua_newuserdatauv(lua, count * sizeof *keys, 0);
    lua_createtable(lua, count, 0);
    /* The collector may have taken keys of a weak table meanwhile. */
    int found = 0;
    for (lua_pushnil(lua); found < count && lua_next(lua, index); found++) {
        lua_copy(lua, -2, -1);
        keys[found] = describe(lua, found + 1);
        lua_rawseti(lua, -3, found + 1);
    }
    lua_pop(lua, found == count);
    qsort(keys, found, sizeof *keys, compare);
    permute(lua, keys, found);
    lua_remove(lua, -2);
    return found;
}
