/* The functions of `string` that search, on the metered matcher. */
#include "fs/procs/library.h"
#include "fs/procs/meter.h"
#include "fs/procs/pattern.h"

enum {
    REPLACEMENT = 3, /* the argument of gsub */
};

static void prepare(struct pattern *pattern, lua_State *lua, int subject, int text)
{
    pattern->lua = lua;
    pattern->subject = library_slice(lua, subject);
    pattern->text = library_slice(lua, text);
}

static bool take_anchor(struct pattern *pattern)
{
    bool anchored = slice_starts_with(pattern->text, slice_text("^"));
    pattern->text = slice_skip(pattern->text, anchored);
    return anchored;
}

/* The offset that the third argument stands for. It may lie beyond the end. */
static size_t start_offset(lua_State *lua, size_t size)
{
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    if (position > 0)
        return min_u64(position - 1, size + 1);
    return position == 0 || position < -(lua_Integer)size ? 0 : size + position;
}

/* As in Lua, a lone ) is no sign of a pattern. */
static bool is_plain(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] && strchr("^$*+?.([%-", text.data[i]))
            return false;
    }
    return true;
}

static bool search_plain(struct pattern *pattern, size_t start)
{
    struct slice rest = slice_skip(pattern->subject, start), text = pattern->text;
    const uint8_t *found = memmem(rest.data, rest.size, text.data, text.size);
    size_t passed = found ? (size_t)(found - rest.data) : rest.size;
    meter_spend(pattern->lua, (passed + text.size) / BYTES_PER_STEP);
    pattern->start = start + passed;
    pattern->end = pattern->start + text.size;
    pattern->capture_count = 0;
    return found;
}

static bool search(struct pattern *pattern, bool plain)
{
    size_t start = start_offset(pattern->lua, pattern->subject.size);
    if (plain)
        return start <= pattern->subject.size && search_plain(pattern, start);
    for (bool anchored = take_anchor(pattern); start <= pattern->subject.size; start++) {
        bool matched = pattern_match(pattern, start);
        if (matched || anchored)
            return matched;
    }
    return false;
}

static int push_failure(lua_State *lua)
{
    lua_pushnil(lua);
    return 1;
}

static int string_find(lua_State *lua)
{
    struct pattern pattern;
    prepare(&pattern, lua, 1, 2);
    if (!search(&pattern, lua_toboolean(lua, 4) || is_plain(pattern.text)))
        return push_failure(lua);
    lua_pushinteger(lua, (lua_Integer)pattern.start + 1);
    lua_pushinteger(lua, (lua_Integer)pattern.end);
    return 2 + (pattern.capture_count ? pattern_push_captures(&pattern) : 0);
}

static int string_match(lua_State *lua)
{
    struct pattern pattern;
    prepare(&pattern, lua, 1, 2);
    return search(&pattern, false) ? pattern_push_captures(&pattern) : push_failure(lua);
}

/* How far gmatch or gsub has come. */
struct progress {
    size_t at;
    size_t last_end; /* an empty match there does not count */
};

static bool advance(struct pattern *pattern, struct progress *progress, bool anchored)
{
    for (; progress->at <= pattern->subject.size; progress->at++) {
        if (pattern_match(pattern, progress->at) && pattern->end != progress->last_end) {
            progress->at = progress->last_end = pattern->end;
            return true;
        }
        if (anchored)
            break;
    }
    return false;
}

/* The upvalues are the subject, the pattern and the progress. */
static int next_match(lua_State *lua)
{
    struct pattern pattern;
    prepare(&pattern, lua, lua_upvalueindex(1), lua_upvalueindex(2));
    return advance(&pattern, lua_touserdata(lua, lua_upvalueindex(3)), false)
               ? pattern_push_captures(&pattern)
               : 0;
}

static int string_gmatch(lua_State *lua)
{
    struct pattern pattern;
    prepare(&pattern, lua, 1, 2);
    struct progress progress = {start_offset(lua, pattern.subject.size), SIZE_MAX};
    lua_settop(lua, 2);
    *(struct progress *)lua_newuserdatauv(lua, sizeof progress, 0) = progress;
    lua_pushcclosure(lua, next_match, 3);
    return 1;
}

static void add_subject(luaL_Buffer *out, const struct pattern *pattern, size_t start, size_t end)
{
    luaL_addlstring(out, (const char *)pattern->subject.data + start, end - start);
}

static void add_template(luaL_Buffer *out, struct pattern *pattern)
{
    struct slice text = library_slice(pattern->lua, REPLACEMENT);
    meter_spend(pattern->lua, text.size);
    for (size_t i = 0; i < text.size; i++) {
        bool escaped = text.data[i] == '%';
        char byte = (char)text.data[i += escaped]; /* a Lua string ends in a NUL */
        if (!escaped || byte == '%') {
            luaL_addchar(out, byte);
        } else if (byte == '0') {
            add_subject(out, pattern, pattern->start, pattern->end);
        } else if (byte >= '1' && byte <= '9') {
            pattern_push_capture(pattern, byte - '1');
            luaL_addvalue(out);
        } else {
            luaL_error(pattern->lua, "invalid use of '%%' in replacement string");
        }
    }
}

static void add_computed(luaL_Buffer *out, struct pattern *pattern)
{
    lua_State *lua = pattern->lua;
    if (lua_istable(lua, REPLACEMENT)) {
        pattern_push_capture(pattern, 0);
        lua_gettable(lua, REPLACEMENT);
    } else {
        lua_pushvalue(lua, REPLACEMENT);
        lua_call(lua, pattern_push_captures(pattern), 1);
    }
    if (lua_isstring(lua, -1)) {
        luaL_addvalue(out);
        return;
    }
    if (lua_toboolean(lua, -1))
        luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
    lua_pop(lua, 1);
    add_subject(out, pattern, pattern->start, pattern->end);
}

static int string_gsub(lua_State *lua)
{
    struct pattern pattern;
    prepare(&pattern, lua, 1, 2);
    bool anchored = take_anchor(&pattern), is_template = lua_isstring(lua, REPLACEMENT);
    luaL_argexpected(
        lua, is_template || lua_istable(lua, REPLACEMENT) || lua_isfunction(lua, REPLACEMENT),
        REPLACEMENT, "string/function/table");
    lua_Integer most = luaL_optinteger(lua, 4, LUA_MAXINTEGER), count = 0;
    struct progress progress = {0, SIZE_MAX};
    size_t copied = 0;
    luaL_Buffer out;
    luaL_buffinit(lua, &out);
    for (; count < most && !(anchored && count) && advance(&pattern, &progress, anchored);
         count++) {
        add_subject(&out, &pattern, copied, pattern.start);
        (is_template ? add_template : add_computed)(&out, &pattern);
        copied = pattern.end;
    }
    add_subject(&out, &pattern, copied, pattern.subject.size);
    luaL_pushresult(&out);
    lua_pushinteger(lua, count);
    return 2;
}

const luaL_Reg lib_string[] = {
    {"find", string_find},
    {"gmatch", string_gmatch},
    {"gsub", string_gsub},
    {"match", string_match},
    {0},
};
