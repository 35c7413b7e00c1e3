/* The sandbox of stored procedures, with low limits and without a store. */
#include "fs/procs/procs.h"
#include "tests/unit/support/test.h"

#define LOW_LIMITS ((struct proc_limits){300 * 1000, 2 * MIB, 1000 * SECOND})

struct trial {
    struct procs *procs;
    struct buffer text; /* the result or the reason */
    uint64_t requests;
    uint64_t room;
};

static int serve(void *host, struct proc_request *request, struct buffer *reason)
{
    ((struct trial *)host)->requests++;
    if (!slice_equal(request->path, slice_text("secret")))
        return 0;
    buffer_append_text(reason, "not yours");
    return -EACCES;
}

static int charge(void *host, uint64_t bytes)
{
    struct trial *trial = host;
    if (bytes > trial->room)
        return -ENOSPC;
    trial->room -= bytes;
    return 0;
}

static struct trial start(struct proc_limits limits)
{
    struct trial trial = {.room = UINT64_MAX};
    CHECK_OK(procs_open(limits, &trial.procs));
    return trial;
}

static void end(struct trial *trial)
{
    procs_close(trial->procs);
    buffer_free(&trial->text);
}

/* A result must be `text`, and a reason must contain it. */
static void expect(struct trial *trial, const char *source, int error, const char *text)
{
    buffer_reset(&trial->text);
    struct proc_call call = {
        .name = slice_text("p"),
        .source = slice_text(source),
        .host = trial,
        .serve = serve,
        .charge = charge,
        .result = &trial->text,
        .reason = &trial->text,
    };
    int actual = procs_call(trial->procs, &call);
    const char *said = buffer_text(&trial->text);
    test_note("%.300s gives %.200s", source, said);
    CHECK_EQUAL(actual, error);
    CHECK(error ? strstr(said, text) && !strchr(said, '\n') : strcmp(said, text) == 0);
}

/* Each source passes the limit, also when it is run in ways that catch errors. */
static void expect_limit(struct proc_limits limits, const char *const *sources, const char *limit)
{
    static const char *const disguises[][2] = {
        {"", ""},
        {"while true do pcall(function() ", " end) end"},
        {"xpcall(error, function() ", " end) return 1"},
        {"coroutine.resume(coroutine.create(function() ", " end)) return 1"},
        {"local c <close> = setmetatable({}, {__close = function() ", " end})"},
        {"error(setmetatable({}, {__tostring = function() ", " end}))"},
    };
    struct trial trial = start(limits);
    struct buffer source = {0};
    for (; *sources; sources++) {
        for (size_t i = 0; i < COUNT_OF(disguises); i++) {
            buffer_reset(&source);
            buffer_printf(&source, "%s%s%s", disguises[i][0], *sources, disguises[i][1]);
            expect(&trial, buffer_text(&source), -E2BIG, limit);
        }
    }
    buffer_free(&source);
    end(&trial);
}

TEST(no_loop_escapes_the_limit_on_instructions)
{
    static const char *const sources[] = {
        "while true do end",
        "local function f() return f() end f()",
        "while true do coroutine.wrap(function() end)() end",
        "while true do db.get('t/k') end",
        "while true do local s = ('x'):rep(500000) end",
        "string.find(('a'):rep(40), ('a*'):rep(40) .. 'b')",
        "string.match(('a'):rep(40), ('a-'):rep(40) .. 'b')",
        "string.gsub(('a'):rep(40), ('a?'):rep(40) .. ('a'):rep(40) .. 'b', '')",
        "for _ in ('('):rep(100000):gmatch('%b()') do end",
        "string.find(('a'):rep(100000), '[' .. ('b'):rep(100000) .. ']')",
        "string.gsub(('a'):rep(100000), '', ('%0'):rep(100000))",
        "table.move({}, 1, 1 << 60, 2)",
        "table.insert(setmetatable({}, {__len = function() return 1 << 60 end}), 1, 1)",
        "table.remove(setmetatable({}, {__len = function() return 1 << 60 end}), 1)",
        "table.concat(setmetatable({}, {__index = table.concat}), '', 1, 1 << 60)",
        "table.sort(setmetatable({}, {__len = function() return 1 << 30 end}), rawequal)",
        "local t = {} for i = 1, 60 do t = {t, t} end json.encode(t)",
        NULL,
    };
    expect_limit(LOW_LIMITS, sources, "limit of 300000 instructions");
}

TEST(nothing_escapes_the_limit_on_memory)
{
    static const char *const sources[] = {
        "local s = 'x' while true do s = s .. s end",
        "local t = {} while true do t = {t} end",
        "local s = ('x'):rep(1 << 30)",
        "local s = string.pack('c2000000000', '')",
        "local function f() return 1 + f() end f()",
        "local s = ('x'):rep(500000) json.encode({s, s, s, s, s})",
        "json.decode('[' .. ('{},'):rep(100000) .. '1]')",
        NULL,
    };
    expect_limit((struct proc_limits){UINT64_MAX, 2 * MIB, 1000 * SECOND}, sources, "2 MiB of");
}

TEST(slow_instructions_meet_the_limit_on_time)
{
    static const char *const sources[] = {
        "local a, b = ('x'):rep(200000), ('x'):rep(200000) while a == b do end", NULL};
    expect_limit((struct proc_limits){UINT64_MAX, 2 * MIB, 1}, sources, "processor time");
}

TEST(nested_closing_of_coroutines_does_not_overflow_the_stack)
{
    struct trial trial = start(PROC_LIMITS);
    expect(&trial,
           "local last = coroutine.create(type) "
           "for i = 1, 30000 do "
           "  local before = last "
           "  last = coroutine.create(function() "
           "    local c <close> = setmetatable({}, {__close = function() "
           "      coroutine.close(before) end}) "
           "    coroutine.yield() end) "
           "  coroutine.resume(last) "
           "end "
           "coroutine.close(last)",
           -E2BIG, "C stack");
    end(&trial);
}

TEST(work_within_the_limits_is_not_refused)
{
    struct trial trial = start(LOW_LIMITS);
    expect(&trial, "for i = 1, 290000 do end return 1", 0, "1");
    expect(&trial, "return #(''):rep(1 << 60)", 0, "0");
    end(&trial);
    trial = start((struct proc_limits){UINT64_MAX, 2 * MIB, 1000 * SECOND});
    expect(&trial,
           "local kept = {} for i = 1, 14 do kept[i] = ('x'):rep(100000) end "
           "for i = 1, 200 do local garbage = kept[1] .. i end return #kept",
           0, "14");
    end(&trial);
}

TEST(memory_counts_against_the_host)
{
    struct trial trial = start(PROC_LIMITS);
    trial.room = 4 * MIB;
    expect(&trial, "pcall(string.rep, 'x', 5 << 20)", -ENOSPC, "full");
    end(&trial);
}

TEST(a_call_leaves_no_trace_and_compiles_once)
{
    static const char source[] =
        "local seen = {left, string.left, db.left, getmetatable('').left, ('a'):upper(),"
        "              getmetatable(json.decode('[]')).left, getmetatable(_G)} "
        "left, string.left, db.left, getmetatable('').left = 1, 2, 3, 4 "
        "getmetatable(json.decode('[]')).left, string.upper = 5, string.len "
        "setmetatable(_G, {}) "
        "local text = '' for _, value in pairs(seen) do text = text .. value end "
        "_ENV = nil return text";
    struct trial trial = start(LOW_LIMITS);
    for (int i = 0; i < 3; i++) {
        expect(&trial, source, 0, "A");
        expect(&trial, "assert(not left) left = ('x'):rep(500000) while left do end", -E2BIG,
               "p:1");
    }
    struct proc_counts counts = procs_counts(trial.procs);
    CHECK(counts.calls == 6 && counts.failures == 3 && counts.compiles == 2);
    end(&trial);
}

TEST(many_and_large_procedures_fit)
{
    struct trial trial = start(PROC_LIMITS);
    struct buffer source = {0}, result = {0};
    for (int i = 0; i < 400; i++) {
        buffer_reset(&source);
        buffer_reset(&result);
        buffer_append_text(&source, "local n = 0\n");
        for (int line = 0; line < (i == 0 ? 5000 : i); line++)
            buffer_append_text(&source, "n = (function() return n + 1 end)()\n");
        buffer_append_text(&source, "return n");
        buffer_printf(&result, "%d", i == 0 ? 5000 : i);
        expect(&trial, buffer_text(&source), 0, buffer_text(&result));
    }
    expect(&trial, "local n = 0\nn = (function() return n + 1 end)()\nreturn n", 0, "1");
    CHECK_EQUAL(procs_counts(trial.procs).compiles, 401);
    buffer_free(&source);
    buffer_free(&result);
    end(&trial);
}

TEST(errors_name_their_line)
{
    static const char *const cases[][2] = {
        {"\n\nreturn +", "p:3: unexpected symbol"},
        {"\xef\xbb\xbf#!/usr/bin/lua\r\nerror('no')", "p:2: no"},
        {"\nassert(false, 'no')", "p:2: no"},
        {"\nerror('two\\nlines\\0', 0)", "p:2: two\\nlines\\000"},
        {"\nerror({code = 7})", "p:2: {\"code\":7}"},
        {"\nlocal x = nil + 1", "p:2: attempt to perform arithmetic"},
        {"\njson.decode('[1,')", "p:2: json.decode: expected a value at byte 4"},
        {"\ndb.put('t/k')", "p:2: bad argument #2 to 'put'"},
        {"return type", "p: json.encode: JSON has no function"},
        {"\033Lua", "attempt to load a binary chunk"},
        {"setmetatable({}, {__gc = type})", "p:1: a procedure cannot use __gc"},
        {"setmetatable({}, {__mode = 'k'})", "p:1: a procedure cannot use __mode"},
        {"string.format('%d%%%-5p', 1, '')", "cannot use %p"},
    };
    struct trial trial = start(LOW_LIMITS);
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect(&trial, cases[i][0], -ECANCELED, cases[i][1]);
    expect(&trial, "\npcall(db.get, 'secret') db.get('t/k')", -EACCES, "p:2: not yours");
    CHECK_EQUAL(trial.requests, 1);
    end(&trial);
}

TEST(nothing_reaches_outside_or_differs_between_runs)
{
    struct trial trial = start(LOW_LIMITS);
    expect(&trial,
           "local t = {} for name in pairs(_G) do t[#t + 1] = name end return table.concat(t, ' ')",
           0,
           "_G _VERSION assert coroutine db error getmetatable ipairs json math next pairs pcall "
           "rawequal rawget rawlen rawset select setmetatable string table tonumber tostring type "
           "utf8 xpcall");
    expect(&trial, "return math.random or math.randomseed or string.dump or ('').dump", 0, "");
    expect(&trial, "return tostring({}) .. (' %% %s %d %s'):format(type, 1, json.null)", 0,
           "table % function 1 null");
    expect(&trial,
           "local t, text = {b = 1, [true] = 1, a = 1, c = 1, [2.5] = 1, 1, [-3] = 1}, '' "
           "for key in pairs(t) do t.b = nil text = text .. tostring(key) .. ' ' end return text",
           0, "-3 1 2.5 a c true ");
    end(&trial);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_loop_escapes_the_limit_on_instructions),
        cmocka_unit_test(nothing_escapes_the_limit_on_memory),
        cmocka_unit_test(slow_instructions_meet_the_limit_on_time),
        cmocka_unit_test(nested_closing_of_coroutines_does_not_overflow_the_stack),
        cmocka_unit_test(work_within_the_limits_is_not_refused),
        cmocka_unit_test(memory_counts_against_the_host),
        cmocka_unit_test(a_call_leaves_no_trace_and_compiles_once),
        cmocka_unit_test(many_and_large_procedures_fit),
        cmocka_unit_test(errors_name_their_line),
        cmocka_unit_test(nothing_reaches_outside_or_differs_between_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
