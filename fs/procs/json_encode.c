/* Lua values as JSON text: on one line, with an object's names in byte order. Metamethods play no
 * part, so no Lua code runs meanwhile. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/procs/keys.h"
#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    UNMETERED_BYTES = 64 * 1024,
    STEPS_PER_FLOAT = 50,
};

struct writer {
    lua_State *lua;
    struct buffer *out;
    size_t reserved;
};

static void add(struct writer *writer, const void *bytes, size_t size)
{
    if (writer->out->size + size > writer->reserved) {
        writer->reserved = writer->out->size + size + UNMETERED_BYTES;
        meter_reserve(writer->lua, writer->reserved);
    }
    buffer_append(writer->out, bytes, size);
}

static void add_text(struct writer *writer, const char *text)
{
    add(writer, text, strlen(text));
}

static void add_escape(struct writer *writer, uint8_t byte)
{
    static const char bytes[] = "\"\\\b\f\n\r\t", letters[] = "\"\\bfnrt";
    static const char digits[] = "0123456789abcdef";
    const char *known = memchr(bytes, byte, sizeof bytes - 1);
    meter_spend(writer->lua, 2);
    if (known)
        add(writer, (char[]){'\\', letters[known - bytes]}, 2);
    else
        add(writer, (char[]){'\\', 'u', '0', '0', digits[byte >> 4], digits[byte & 15]}, 6);
}

static void add_string(struct writer *writer, struct slice text)
{
    size_t done = 0;
    meter_spend(writer->lua, text.size / BYTES_PER_STEP);
    add_text(writer, "\"");
    for (size_t i = 0, size; i < text.size; i += size) {
        uint8_t byte = text.data[i];
        size = byte < 0x80 ? 1 : lib_json_character_size(slice_skip(text, i));
        if (size == 0)
            luaL_error(writer->lua, "json.encode: a string is not UTF-8");
        if (byte < ' ' || byte == '"' || byte == '\\') {
            add(writer, text.data + done, i - done);
            add_escape(writer, byte);
            done = i + 1;
        }
    }
    add(writer, text.data + done, text.size - done);
    add_text(writer, "\"");
}

static void add_integer(struct writer *writer, lua_Integer integer)
{
    char text[24], *end = text + sizeof text, *start = end;
    lua_Unsigned rest = integer < 0 ? -(lua_Unsigned)integer : (lua_Unsigned)integer;
    do
        *--start = (char)('0' + rest % 10);
    while (rest /= 10);
    if (integer < 0)
        *--start = '-';
    add(writer, start, end - start);
}

/* Writes enough digits to give the same number back, and so that it stays a float. */
static void add_float(struct writer *writer, double number)
{
    char text[32];
    if (!isfinite(number))
        luaL_error(writer->lua, "json.encode: a number is not finite");
    meter_spend(writer->lua, STEPS_PER_FLOAT);
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if (strtod(text, NULL) == number)
            break;
    }
    add_text(writer, text);
    if (!strpbrk(text, ".e"))
        add_text(writer, ".0");
}

static void add_value(struct writer *writer, int index, int depth);

/* Adds the value on top of the stack, and pops it. */
static void add_top(struct writer *writer, int depth)
{
    add_value(writer, lua_gettop(writer->lua), depth);
    lua_pop(writer->lua, 1);
}

/* Whether its keys are 1 to some N; or it has none, and is marked as an array. */
static bool is_array(lua_State *lua, int index)
{
    lua_Unsigned length = lua_rawlen(lua, index), count = 0;
    for (lua_pushnil(lua); lua_next(lua, index); lua_pop(lua, 1), count++) {
        if (!lua_isinteger(lua, -2) || (lua_Unsigned)lua_tointeger(lua, -2) - 1 >= length) {
            lua_pop(lua, 2);
            return false;
        }
    }
    if (count > 0 || !lua_getmetatable(lua, index))
        return count > 0 && count == length;
    luaL_getmetatable(lua, JSON_ARRAY);
    bool marked = lua_rawequal(lua, -1, -2);
    lua_pop(lua, 2);
    return marked;
}

static void add_array(struct writer *writer, int index, int depth)
{
    add_text(writer, "[");
    for (lua_Integer i = 1; lua_rawgeti(writer->lua, index, i) != LUA_TNIL; i++) {
        add(writer, ",", i > 1);
        add_top(writer, depth);
    }
    lua_pop(writer->lua, 1);
    add_text(writer, "]");
}

static void add_object(struct writer *writer, int index, int depth)
{
    lua_State *lua = writer->lua;
    lua_Integer count = keys_push_list(lua, index);
    add_text(writer, "{");
    for (lua_Integer i = 1; i <= count; i++) {
        if (lua_rawgeti(lua, -1, i) != LUA_TSTRING)
            luaL_error(lua, "json.encode: a table's keys must be strings, or else 1 to N");
        add(writer, ",", i > 1);
        add_string(writer, library_slice(lua, -1));
        add_text(writer, ":");
        lua_rawget(lua, index);
        add_top(writer, depth);
    }
    lua_pop(lua, 1);
    add_text(writer, "}");
}

static void add_value(struct writer *writer, int index, int depth)
{
    lua_State *lua = writer->lua;
    meter_spend(lua, 4);
    switch (lua_type(lua, index)) {
    case LUA_TNIL:
    case LUA_TLIGHTUSERDATA:
        add_text(writer, "null");
        break;
    case LUA_TBOOLEAN:
        add_text(writer, lua_toboolean(lua, index) ? "true" : "false");
        break;
    case LUA_TNUMBER:
        if (lua_isinteger(lua, index))
            add_integer(writer, lua_tointeger(lua, index));
        else
            add_float(writer, lua_tonumber(lua, index));
        break;
    case LUA_TSTRING:
        add_string(writer, library_slice(lua, index));
        break;
    case LUA_TTABLE:
        if (depth == JSON_DEPTH_MAX)
            luaL_error(lua, "json.encode: a table holds itself, or is nested more than 128 deep");
        luaL_checkstack(lua, 8, NULL);
        (is_array(lua, index) ? add_array : add_object)(writer, index, depth + 1);
        break;
    default:
        luaL_error(lua, "json.encode: JSON has no %s", luaL_typename(lua, index));
    }
}

struct slice lib_json_encode(lua_State *lua, int index)
{
    struct machine *machine = machine_of(lua);
    struct writer writer = {lua, &machine->scratch, UNMETERED_BYTES};
    buffer_reset(writer.out);
    add_value(&writer, index, 0);
    if (buffer_status(writer.out))
        machine_stop(machine, lua, -ENOMEM, slice_text("out of memory"));
    return buffer_slice(writer.out);
}
