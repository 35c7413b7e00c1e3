/* Lua's string patterns, matched under the meter. Its own matcher can backtrack for years within
 * one instruction. A malformed pattern raises a Lua error. */
#pragma once

#include <lauxlib.h>

#include "base/slice.h"

enum {
    PATTERN_CAPTURES_MAX = 32,
};

struct capture {
    enum {
        CAPTURE_OPEN,
        CAPTURE_CLOSED,
        CAPTURE_POSITION,
    } state;
    size_t start;
    size_t end;
};

struct pattern {
    lua_State *lua;
    struct slice subject;
    struct slice text; /* without a ^ that anchors it */

    /* The last match. */
    size_t start;
    size_t end;
    int capture_count;
    struct capture captures[PATTERN_CAPTURES_MAX];
    int depth;
};

/* Whether it matches at just that offset. */
bool pattern_match(struct pattern *pattern, size_t start);
/* Pushes a capture, counted from 0. Without any, the whole match stands in for the first. */
void pattern_push_capture(struct pattern *pattern, int number);
/* Pushes them all in that way, and returns how many. */
int pattern_push_captures(struct pattern *pattern);
