/* Messages for the person at the command line: one line each, on standard error. */
#pragma once

#include "base/common.h"

PRINTF_LIKE(1, 2) void message_print(const char *format, ...);

/* For a terminal: shows a short line until the next one, or the next message, replaces it. */
PRINTF_LIKE(1, 2) void message_status(const char *format, ...);

/* Prints the message and then the description of the negative errno `error`. */
PRINTF_LIKE(2, 3) void message_print_error(int error, const char *format, ...);

/* Both print a message and yield `error`, for use in a return statement. MESSAGE_FAIL appends the
 * error's description; MESSAGE_REFUSE is for a message that says it all. */
#define MESSAGE_FAIL(error, ...)                   \
    ({                                             \
        int failure = (error);                     \
        message_print_error(failure, __VA_ARGS__); \
        failure;                                   \
    })
#define MESSAGE_REFUSE(error, ...) (message_print(__VA_ARGS__), (error))
