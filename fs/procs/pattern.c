/* Throughout, `at` is an offset in the subject, and `item` one in the pattern. */
#include "fs/procs/pattern.h"

#include <ctype.h>

#include "fs/procs/library.h"
#include "fs/procs/meter.h"

enum {
    DEPTH_MAX = 200,
    END = -1,
};

#define NOWHERE SIZE_MAX

static int byte_at(struct slice text, size_t offset)
{
    return offset < text.size ? text.data[offset] : END;
}

/* Whether %`letter` takes the byte. */
static bool in_class(int letter, int byte)
{
    static int (*const tests['z' + 1])(int) = {
        ['a'] = isalpha, ['c'] = iscntrl, ['d'] = isdigit, ['g'] = isgraph, ['l'] = islower,
        ['p'] = ispunct, ['s'] = isspace, ['u'] = isupper, ['w'] = isalnum, ['x'] = isxdigit,
    };
    bool negated = letter >= 'A' && letter <= 'Z';
    int lower = negated ? letter - 'A' + 'a' : letter;
    if (lower == 'z')
        return (byte == 0) != negated;
    if (lower > 'z' || !tests[lower])
        return letter == byte;
    return (tests[lower](byte) != 0) != negated;
}

/* The set has its brackets at `item` and just before `end`. */
static bool in_set(const uint8_t *text, size_t item, size_t end, int byte)
{
    bool negated = text[item + 1] == '^', found = false;
    for (size_t i = item + 1 + negated; !found && i < end - 1;) {
        if (text[i] == '%') {
            found = in_class(text[i + 1], byte);
            i += 2;
        } else if (text[i + 1] == '-' && i + 2 < end - 1) {
            found = text[i] <= byte && byte <= text[i + 2];
            i += 3;
        } else {
            found = text[i++] == byte;
        }
    }
    return found != negated;
}

/* Where the item that stands for one byte ends. */
static size_t single_end(struct pattern *pattern, size_t item)
{
    struct slice text = pattern->text;
    if (text.data[item] == '%' && item + 1 == text.size)
        luaL_error(pattern->lua, "malformed pattern (ends with '%%')");
    if (text.data[item] != '[')
        return item + 1 + (text.data[item] == '%');
    size_t first = item + 1 + (byte_at(text, item + 1) == '^'), i = first;
    while (i < text.size && (i == first || text.data[i] != ']'))
        i += 1 + (text.data[i] == '%');
    meter_spend(pattern->lua, (i - item) / 4);
    if (i >= text.size)
        luaL_error(pattern->lua, "malformed pattern (missing ']')");
    return i + 1;
}

static bool single_takes(struct pattern *pattern, size_t item, size_t end, size_t at)
{
    const uint8_t *text = pattern->text.data;
    int byte = byte_at(pattern->subject, at);
    meter_spend(pattern->lua, 1 + (end - item) / 4);
    if (byte == END)
        return false;
    if (text[item] == '[')
        return in_set(text, item, end, byte);
    return text[item] == '%' ? in_class(text[item + 1], byte)
                             : text[item] == '.' || text[item] == byte;
}

/* The next three return where the subject goes on, or NOWHERE. */

static size_t skip_balanced(struct pattern *pattern, size_t item, size_t at)
{
    int open = byte_at(pattern->text, item + 2), close = byte_at(pattern->text, item + 3);
    if (close == END)
        luaL_error(pattern->lua, "malformed pattern (missing arguments to '%%b')");
    if (byte_at(pattern->subject, at) != open)
        return NOWHERE;
    for (size_t depth = 1; ++at < pattern->subject.size;) {
        meter_spend(pattern->lua, 1);
        if (pattern->subject.data[at] != close)
            depth += pattern->subject.data[at] == open;
        else if (--depth == 0)
            return at + 1;
    }
    return NOWHERE;
}

/* Moves `*item` past the frontier. */
static size_t skip_frontier(struct pattern *pattern, size_t *item, size_t at)
{
    size_t set = *item + 2;
    if (byte_at(pattern->text, set) != '[')
        luaL_error(pattern->lua, "missing '[' after '%%f' in pattern");
    *item = single_end(pattern, set);
    int before = at > 0 ? pattern->subject.data[at - 1] : 0;
    int here = at < pattern->subject.size ? pattern->subject.data[at] : 0;
    const uint8_t *text = pattern->text.data;
    return !in_set(text, set, *item, before) && in_set(text, set, *item, here) ? at : NOWHERE;
}

static struct slice captured(const struct pattern *pattern, size_t start, size_t end)
{
    return slice_of(pattern->subject.data + start, end - start);
}

static size_t skip_repeat(struct pattern *pattern, int number, size_t at)
{
    if (number < 0 || number >= pattern->capture_count ||
        pattern->captures[number].state == CAPTURE_OPEN) {
        luaL_error(pattern->lua, "invalid capture index %%%d", number + 1);
        return NOWHERE;
    }
    const struct capture *capture = &pattern->captures[number];
    if (capture->state == CAPTURE_POSITION)
        return NOWHERE;
    struct slice earlier = captured(pattern, capture->start, capture->end);
    meter_spend(pattern->lua, earlier.size / BYTES_PER_STEP);
    return slice_starts_with(slice_skip(pattern->subject, at), earlier) ? at + earlier.size
                                                                        : NOWHERE;
}

static bool match_rest(struct pattern *pattern, size_t item, size_t at);

static bool open_capture(struct pattern *pattern, size_t item, size_t at)
{
    if (pattern->capture_count == PATTERN_CAPTURES_MAX)
        return luaL_error(pattern->lua, "too many captures");
    bool is_position = byte_at(pattern->text, item + 1) == ')';
    pattern->captures[pattern->capture_count++] =
        (struct capture){is_position ? CAPTURE_POSITION : CAPTURE_OPEN, at, at};
    bool matched = match_rest(pattern, item + 1 + is_position, at);
    pattern->capture_count -= !matched;
    return matched;
}

static bool close_capture(struct pattern *pattern, size_t item, size_t at)
{
    int number = pattern->capture_count - 1;
    while (number >= 0 && pattern->captures[number].state != CAPTURE_OPEN)
        number--;
    if (number < 0)
        return luaL_error(pattern->lua, "invalid pattern capture");
    struct capture *capture = &pattern->captures[number];
    capture->state = CAPTURE_CLOSED;
    capture->end = at;
    bool matched = match_rest(pattern, item + 1, at);
    if (!matched)
        capture->state = CAPTURE_OPEN;
    return matched;
}

/* The quantifier is at `end`, and the item takes the byte at `at`. */
static bool match_repeated(struct pattern *pattern, size_t item, size_t end, size_t at)
{
    int quantifier = pattern->text.data[end];
    if (quantifier == '-') {
        while (!match_rest(pattern, end + 1, at)) {
            if (!single_takes(pattern, item, end, at++))
                return false;
        }
        return true;
    }
    size_t least = quantifier == '+', count = 1;
    while (quantifier != '?' && single_takes(pattern, item, end, at + count))
        count++;
    while (!match_rest(pattern, end + 1, at + count)) {
        if (count-- == least)
            return false;
    }
    return true;
}

static bool match_items(struct pattern *pattern, size_t item, size_t at)
{
    struct slice text = pattern->text;
    while (at != NOWHERE && item < text.size) {
        int first = text.data[item], second = byte_at(text, item + 1);
        meter_spend(pattern->lua, 1);
        if (first == '(' || first == ')')
            return (first == '(' ? open_capture : close_capture)(pattern, item, at);
        if (first == '$' && second == END) {
            at = at == pattern->subject.size ? at : NOWHERE;
            item++;
        } else if (first == '%' && second == 'b') {
            at = skip_balanced(pattern, item, at);
            item += 4;
        } else if (first == '%' && second == 'f') {
            at = skip_frontier(pattern, &item, at);
        } else if (first == '%' && second >= '0' && second <= '9') {
            at = skip_repeat(pattern, second - '1', at);
            item += 2;
        } else {
            size_t end = single_end(pattern, item);
            int next = byte_at(text, end);
            bool optional = next == '*' || next == '-' || next == '?';
            bool takes = single_takes(pattern, item, end, at);
            if (takes && (optional || next == '+'))
                return match_repeated(pattern, item, end, at);
            at = takes ? at + 1 : optional ? at : NOWHERE;
            item = end + optional;
        }
    }
    pattern->end = at;
    return at != NOWHERE;
}

static bool match_rest(struct pattern *pattern, size_t item, size_t at)
{
    if (++pattern->depth > DEPTH_MAX)
        luaL_error(pattern->lua, "pattern too complex");
    meter_spend(pattern->lua, 1);
    bool matched = match_items(pattern, item, at);
    pattern->depth--;
    return matched;
}

bool pattern_match(struct pattern *pattern, size_t start)
{
    pattern->start = start;
    pattern->capture_count = pattern->depth = 0;
    return match_rest(pattern, 0, start);
}

void pattern_push_capture(struct pattern *pattern, int number)
{
    lua_State *lua = pattern->lua;
    const struct capture *capture = &pattern->captures[number];
    if (number == 0 && pattern->capture_count == 0)
        library_push(lua, captured(pattern, pattern->start, pattern->end));
    else if (number >= pattern->capture_count)
        luaL_error(lua, "invalid capture index %%%d", number + 1);
    else if (capture->state == CAPTURE_OPEN)
        luaL_error(lua, "unfinished capture");
    else if (capture->state == CAPTURE_POSITION)
        lua_pushinteger(lua, (lua_Integer)capture->start + 1);
    else
        library_push(lua, captured(pattern, capture->start, capture->end));
}

int pattern_push_captures(struct pattern *pattern)
{
    int count = pattern->capture_count ? pattern->capture_count : 1;
    luaL_checkstack(pattern->lua, count, "too many captures");
    for (int number = 0; number < count; number++)
        pattern_push_capture(pattern, number);
    return count;
}
