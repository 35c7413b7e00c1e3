#include "cli/message.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/report.h"

/* Global, as standard error is. */
static _Atomic bool shows_status;

void message_status(const char *format, ...)
{
    char text[80];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\r%s\033[K", text);
    shows_status = text[0] != '\0';
}

PRINTF_LIKE(2, 0) static void print_line(const char *cause, const char *format, va_list arguments)
{
    char text[2 * PATH_MAX + 512];
    vsnprintf(text, sizeof text, format, arguments);
    if (shows_status)
        message_status("%s", "");
    fprintf(stderr, "tandemfs: %s%s%s\n", text, cause ? ": " : "", cause ? cause : "");
}

void message_print(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(NULL, format, arguments);
    va_end(arguments);
}

void message_print_error(int error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(error_text(error), format, arguments);
    va_end(arguments);
}
