/* What a procedure finds in its globals. */
#pragma once

#include <lauxlib.h>

#include "base/slice.h"

/* Lua's standard library, less whatever reaches outside, differs from one run to the next, or
 * could loop unseen by the meter; and `db` and `json`. */
void library_open(lua_State *lua);

/* lib_*.c: each is a module, or replaces functions of the standard one. */
extern const luaL_Reg lib_db[], lib_string[], lib_table[];

/* json_decode.c and json_encode.c */
enum {
    JSON_DEPTH_MAX = 128,
};
/* The metatable, in the registry, of a table that is an array even when it is empty. */
#define JSON_ARRAY "json.array"
/* Pushes the value. `text` must be followed by a NUL. */
void lib_json_decode(lua_State *lua, struct slice text);
/* The text is in the machine's scratch buffer. */
struct slice lib_json_encode(lua_State *lua, int index);
/* The size of the UTF-8 character that starts `text`, which is no ASCII; 0 if it is not valid. */
size_t lib_json_character_size(struct slice text);

/* The value must be a string or a number. */
static inline struct slice library_slice(lua_State *lua, int index)
{
    size_t size;
    const char *data = luaL_checklstring(lua, index, &size);
    return slice_of(data, size);
}

static inline void library_push(lua_State *lua, struct slice text)
{
    lua_pushlstring(lua, (const char *)text.data, text.size);
}
