/* Where messages for the operator go. Errors travel as numbers; the words go here, once, from the
 * place that knows the file and the offset. */
#pragma once

#include "base/common.h"

enum report_level {
    REPORT_ERROR,
    REPORT_NOTICE,
};

/* `emit` gets one line without its newline, from any thread. NULL discards messages. */
struct reporter {
    void (*emit)(void *context, enum report_level level, const char *message);
    void *context;
};

PRINTF_LIKE(3, 4)
void report(const struct reporter *reporter, enum report_level level, const char *format, ...);

/* Describes the negative errno `error`. Thread-safe, unlike strerror(). */
const char *error_text(int error);
