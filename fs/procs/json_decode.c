/* JSON text straight to Lua values, with no tree in between: all its memory is the meter's. */
#include <ctype.h>
#include <math.h>
#include <stdlib.h>

#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    SURROGATE_HIGH = 0xd800,
    SURROGATE_LOW = 0xdc00,
    SURROGATE_END = 0xe000,
    FIELDS_AT_ONCE = 32, /* wait on the stack, so that their table is made at its size */
};

/* The NUL after the text matches nothing, so only whole characters need to look at `end`. */
struct parser {
    lua_State *lua;
    const uint8_t *start;
    const uint8_t *at;
    const uint8_t *end;
};

_Noreturn static void fail(const struct parser *parser, const char *problem)
{
    luaL_error(parser->lua, "json.decode: %s at byte %I", problem,
               (lua_Integer)(parser->at - parser->start) + 1);
    __builtin_unreachable();
}

static void skip_space(struct parser *parser)
{
    while (*parser->at == ' ' || *parser->at == '\n' || *parser->at == '\r' || *parser->at == '\t')
        parser->at++;
}

static bool take(struct parser *parser, uint8_t byte)
{
    bool found = *parser->at == byte;
    parser->at += found;
    return found;
}

static bool take_token(struct parser *parser, uint8_t byte)
{
    skip_space(parser);
    return take(parser, byte);
}

static bool take_word(struct parser *parser, const char *word)
{
    bool found = strncmp((const char *)parser->at, word, strlen(word)) == 0;
    parser->at += found ? strlen(word) : 0;
    return found;
}

size_t lib_json_character_size(struct slice text)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    uint8_t lead = text.data[0];
    size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead >= 0xf8 || text.size < size)
        return 0;
    uint32_t code = lead & (0x7f >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text.data[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text.data[i] & 0x3f);
    }
    bool is_surrogate = code >= SURROGATE_HIGH && code < SURROGATE_END;
    return code < least[size] || code > 0x10ffff || is_surrogate ? 0 : size;
}

/* Takes the bytes of a string up to its end or the next escape. */
static struct slice take_literal(struct parser *parser)
{
    const uint8_t *start = parser->at;
    for (uint8_t byte; (byte = *parser->at) != '"' && byte != '\\';) {
        size_t size = byte < 0x80
                          ? byte >= ' '
                          : lib_json_character_size(slice_of(parser->at, parser->end - parser->at));
        if (size == 0)
            fail(parser, parser->at == parser->end ? "the string does not end"
                         : byte < 0x80             ? "a control byte in a string"
                                                   : "bytes that are not UTF-8");
        parser->at += size;
    }
    return slice_of(start, parser->at - start);
}

static long take_hex(struct parser *parser)
{
    long code = 0;
    for (int i = 0; i < 4; i++, parser->at++) {
        if (!isxdigit(*parser->at))
            fail(parser, "expected a hexadecimal digit");
        code =
            code * 16 + (*parser->at <= '9' ? *parser->at - '0' : (*parser->at | 0x20) - 'a' + 10);
    }
    return code;
}

static void add_escape(struct parser *parser, luaL_Buffer *out)
{
    static const char letters[] = "\"\\/bfnrt", bytes[] = "\"\\/\b\f\n\r\t";
    const char *known = memchr(letters, *parser->at, sizeof letters - 1);
    if (known) {
        parser->at++;
        luaL_addchar(out, bytes[known - letters]);
        return;
    }
    if (!take(parser, 'u'))
        fail(parser, "an unknown escape");
    long code = take_hex(parser);
    if (code >= SURROGATE_HIGH && code < SURROGATE_END) {
        long low = code < SURROGATE_LOW && take_word(parser, "\\u") ? take_hex(parser) : 0;
        if (low < SURROGATE_LOW || low >= SURROGATE_END)
            fail(parser, "half of a surrogate pair");
        code = 0x10000 + ((code - SURROGATE_HIGH) << 10) + low - SURROGATE_LOW;
    }
    lua_pushfstring(parser->lua, "%U", code);
    luaL_addvalue(out);
}

/* The opening quote has been taken. */
static void push_string(struct parser *parser)
{
    struct slice piece = take_literal(parser);
    if (take(parser, '"')) {
        library_push(parser->lua, piece);
        return;
    }
    luaL_Buffer out;
    luaL_buffinit(parser->lua, &out);
    for (;; piece = take_literal(parser)) {
        luaL_addlstring(&out, (const char *)piece.data, piece.size);
        if (*parser->at++ == '"')
            break;
        meter_spend(parser->lua, 4);
        add_escape(parser, &out);
    }
    luaL_pushresult(&out);
}

static void take_digits(struct parser *parser)
{
    if (!isdigit(*parser->at))
        fail(parser, "expected a digit");
    while (isdigit(*parser->at))
        parser->at++;
}

/* A whole number that fits 64 bits becomes an integer. */
static void push_number(struct parser *parser)
{
    const uint8_t *start = parser->at;
    bool negative = take(parser, '-');
    if (!take(parser, '0'))
        take_digits(parser);
    lua_Integer integer = 0;
    bool is_float = false;
    for (const uint8_t *digit = start + negative; !is_float && digit < parser->at; digit++)
        is_float =
            __builtin_mul_overflow(integer, 10, &integer) ||
            __builtin_add_overflow(integer, negative ? '0' - *digit : *digit - '0', &integer);
    if (take(parser, '.')) {
        is_float = true;
        take_digits(parser);
    }
    if (take(parser, 'e') || take(parser, 'E')) {
        is_float = true;
        parser->at += *parser->at == '+' || *parser->at == '-';
        take_digits(parser);
    }
    if (!is_float) {
        lua_pushinteger(parser->lua, integer);
        return;
    }
    double number = strtod((const char *)start, NULL);
    if (!isfinite(number))
        fail(parser, "the number is too large");
    lua_pushnumber(parser->lua, number);
}

static void push_value(struct parser *parser, int depth);

/* After an element: whether another follows. */
static bool goes_on(struct parser *parser, uint8_t closer)
{
    if (take_token(parser, ','))
        return true;
    if (!take(parser, closer))
        fail(parser, closer == ']' ? "expected , or ]" : "expected , or }");
    return false;
}

static void push_array(struct parser *parser, int depth)
{
    lua_newtable(parser->lua);
    luaL_setmetatable(parser->lua, JSON_ARRAY);
    bool more = !take_token(parser, ']');
    for (lua_Integer count = 1; more; count++) {
        push_value(parser, depth);
        lua_rawseti(parser->lua, -2, count);
        more = goes_on(parser, ']');
    }
}

static void push_field(struct parser *parser, int depth)
{
    if (!take_token(parser, '"'))
        fail(parser, "expected a name in quotes");
    push_string(parser);
    if (!take_token(parser, ':'))
        fail(parser, "expected :");
    push_value(parser, depth);
}

static void push_object(struct parser *parser, int depth)
{
    lua_State *lua = parser->lua;
    int table = lua_gettop(lua) + 1, count = 0;
    bool more = !take_token(parser, '}');
    for (; more && count < FIELDS_AT_ONCE; count++) {
        luaL_checkstack(lua, 8, NULL);
        push_field(parser, depth);
        more = goes_on(parser, '}');
    }
    lua_createtable(lua, 0, count);
    for (int i = 0; i < count; i++) {
        lua_pushvalue(lua, table + 2 * i);
        lua_pushvalue(lua, table + 2 * i + 1);
        lua_rawset(lua, -3);
    }
    lua_copy(lua, -1, table);
    lua_settop(lua, table);
    for (; more; more = goes_on(parser, '}')) {
        push_field(parser, depth);
        lua_rawset(lua, table);
    }
}

static void push_value(struct parser *parser, int depth)
{
    meter_spend(parser->lua, 4);
    skip_space(parser);
    uint8_t first = *parser->at;
    if (first == '[' || first == '{') {
        if (depth == JSON_DEPTH_MAX)
            fail(parser, "it is nested more than 128 deep");
        luaL_checkstack(parser->lua, 8, NULL);
        parser->at++;
        (first == '[' ? push_array : push_object)(parser, depth + 1);
    } else if (take(parser, '"')) {
        push_string(parser);
    } else if (first == '-' || isdigit(first)) {
        push_number(parser);
    } else if (take_word(parser, "true") || take_word(parser, "false")) {
        lua_pushboolean(parser->lua, first == 't');
    } else if (take_word(parser, "null")) {
        lua_pushlightuserdata(parser->lua, NULL);
    } else {
        fail(parser, "expected a value");
    }
}

void lib_json_decode(lua_State *lua, struct slice text)
{
    struct parser parser = {lua, text.data, text.data, text.data + text.size};
    meter_spend(lua, text.size / BYTES_PER_STEP);
    take_word(&parser, "\xef\xbb\xbf");
    push_value(&parser, 0);
    skip_space(&parser);
    if (parser.at != parser.end)
        fail(&parser, "expected the end");
}
