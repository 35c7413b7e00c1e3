/* A Lua table's keys in an order that is the same in every run: numbers by value, strings by their
 * bytes, false, true, and then all others as Lua gives them. */
#pragma once

#include <lauxlib.h>

/* Pushes a sequence of the keys of the table at `index`, which is absolute. Returns how many. */
lua_Integer keys_push_list(lua_State *lua, int index);
