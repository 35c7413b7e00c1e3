#include "tests/unit/support/test.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

/* Global, since a signal handler prints them. */
static char seed_line[64];
static char note[256];

static void print_case(UNUSED int signal_number)
{
    bool printed = write(STDERR_FILENO, seed_line, strlen(seed_line)) >= 0 &&
                   write(STDERR_FILENO, note, strlen(note)) >= 0 &&
                   write(STDERR_FILENO, "\n", 1) >= 0;
    if (!printed)
        _exit(EXIT_FAILURE);
}

void test_fail(const char *file, int line, const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    print_error("%s\n%s%s\n", message, seed_line, note);
    seed_line[0] = note[0] = 0;
    /* A failure inside a scan of the hot engine would leave the next test waiting for that. */
    while (urcu_bp_read_ongoing())
        urcu_bp_read_unlock();
    _fail(file, line);
    abort();
}

uint64_t test_setting(const char *name, uint64_t fallback)
{
    const char *text = getenv(name);
    if (!text || !text[0])
        return fallback;
    char *end;
    uint64_t value = strtoull(text, &end, 10);
    if (*end)
        test_fail(__FILE__, __LINE__, "%s must be a number", name);
    return value;
}

uint64_t test_seed(uint64_t run)
{
    uint64_t seed = test_setting("TANDEMFS_SEED", 1) + run;
    snprintf(seed_line, sizeof seed_line, "To replay: TANDEMFS_SEED=%" PRIu64 "\n", seed);
    note[0] = 0;
    struct sigaction action = {.sa_handler = print_case, .sa_flags = SA_RESETHAND};
    sigaction(SIGABRT, &action, NULL);
    return seed;
}

void test_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(note, sizeof note, format, arguments);
    va_end(arguments);
}
