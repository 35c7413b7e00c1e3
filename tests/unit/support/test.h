/* cmocka, with checks that the static analyser knows to end a test, and with seeds. */
#pragma once

#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>

#include "base/random.h"

#include <cmocka.h>

/* For a test's main thread only. Other threads use INVARIANT(). */
#define CHECK(condition) ((condition) ? (void)0 : test_fail(__FILE__, __LINE__, "%s", #condition))
#define CHECK_EQUAL(actual, expected) \
    test_check_equal((int64_t)(actual), (int64_t)(expected), #actual, __FILE__, __LINE__)
#define CHECK_OK(call) CHECK_EQUAL(call, 0)

enum {
    /* A random test that must meet a rare path tries up to this many seeds, until it has. */
    RUNS_FOR_RARE_PATH = 20,
};

#define TEST(name) static void name(UNUSED void **state)

PRINTF_LIKE(3, 4) _Noreturn void test_fail(const char *file, int line, const char *format, ...);

static inline void test_check_equal(int64_t actual, int64_t expected, const char *text,
                                    const char *file, int line)
{
    if (actual != expected)
        test_fail(file, line, "%s is %" PRId64 ", not %" PRId64, text, actual, expected);
}

/* A number from the environment. */
uint64_t test_setting(const char *name, uint64_t fallback);
/* The seed of a test's run: TANDEMFS_SEED, or 1, plus `run`. A failure from here on prints it. */
uint64_t test_seed(uint64_t run);
/* Describes the case at hand, which a failure prints too. */
PRINTF_LIKE(1, 2) void test_note(const char *format, ...);

static inline bool one_in(uint64_t *random, uint64_t chances)
{
    return random_below(random, chances) == 0;
}
