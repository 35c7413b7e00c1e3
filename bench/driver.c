#include "bench/driver.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/report.h"
#include "cli/message.h"

enum {
    MOST_DIGITS = 19
};

int driver_fail(struct connection *connection, int error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(connection->problem, sizeof connection->problem, format, arguments);
    va_end(arguments);
    return error;
}

int driver_finish(struct connection *connection, int error)
{
    if (!error)
        error = connection->driver->commit(connection);
    if (error)
        connection->driver->abort(connection);
    return error;
}

void driver_explain(const struct connection *connection, int error, const char *activity)
{
    if (connection->problem[0])
        message_print("%s failed: %s (%s)", activity, error_text(error), connection->problem);
    else
        message_print_error(error, "%s failed", activity);
}

int driver_deliver(struct fetch *fetch, struct slice value)
{
    if (value.size > fetch->capacity)
        return -EMSGSIZE;
    slice_copy(fetch->data, value);
    fetch->size = value.size;
    fetch->found = true;
    return 0;
}

int driver_parse_number(struct slice digits, uint64_t *number)
{
    if (digits.size == 0 || digits.size > MOST_DIGITS)
        return -EBADMSG;
    *number = 0;
    for (size_t i = 0; i < digits.size; i++) {
        if (digits.data[i] < '0' || digits.data[i] > '9')
            return -EBADMSG;
        *number = *number * 10 + (digits.data[i] - '0');
    }
    return 0;
}
