#include "base/report.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void report(const struct reporter *reporter, enum report_level level, const char *format, ...)
{
    if (!reporter->emit)
        return;
    char message[PATH_MAX + 512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    reporter->emit(reporter->context, level, message);
}

const char *error_text(int error)
{
    const char *text = strerrordesc_np(-error);
    return text ? text : "Unknown error";
}
