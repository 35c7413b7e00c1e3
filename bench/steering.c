#include "bench/steering.h"

#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "cli/interrupt.h"
#include "cli/message.h"
#include "cli/parse.h"

enum {
    LINE_SIZE = 32,
    CHECK_MILLISECONDS = 50,
};

/* Reads no further than the line, since the runner polls for the next one. Cuts a long line. */
static int read_line(char line[LINE_SIZE])
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    size_t length = 0;
    while (length < LINE_SIZE - 1) {
        if (interrupt_pending())
            return -EINTR;
        int ready = poll(&input, 1, CHECK_MILLISECONDS);
        if (ready == 0 || (ready < 0 && errno == EINTR))
            continue;
        ssize_t count = ready < 0 ? -1 : read(STDIN_FILENO, line + length, 1);
        if (count < 0)
            return MESSAGE_FAIL(last_error(), "cannot read standard input");
        if (count == 0 && length == 0)
            return STEERING_ENDED;
        if (count == 0 || line[length] == '\n')
            break;
        length++;
    }
    line[length] = '\0';
    return 0;
}

int steering_await_start(size_t count, size_t *variant)
{
    static const char verb[] = "start ";
    char line[LINE_SIZE] = "";
    int status = read_line(line);
    if (status)
        return status;
    uint64_t number;
    if (strncmp(line, verb, strlen(verb)) != 0 ||
        parse_number(line + strlen(verb), 0, count - 1, &number))
        return MESSAGE_REFUSE(-EINVAL,
                              "--steer: got '%s'; give 'start' and a variant from 0 to %zu", line,
                              count - 1);
    *variant = number;
    return 0;
}

int steering_take_stop(void)
{
    char line[LINE_SIZE] = "";
    int status = read_line(line);
    if (!status && strcmp(line, "stop") != 0)
        return MESSAGE_REFUSE(-EINVAL, "--steer: got '%s'; give 'stop'", line);
    return status;
}
