#include "cli/background.h"

#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "cli/message.h"

enum {
    CALLER_DESCRIPTOR = STDERR_FILENO + 1
};

static int await_child(pid_t pid, int channel)
{
    char ready;
    if (TEMP_FAILURE_RETRY(read(channel, &ready, 1)) == 1)
        return 0;
    int status;
    if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) == pid && WIFSIGNALED(status))
        message_print("the daemon died while starting: %s", strsignal(WTERMSIG(status)));
    return -ECHILD;
}

static int prepare_child(struct background *background, int channel)
{
    background->forked = true;
    background->caller = CALLER_DESCRIPTOR;
    if (dup3(channel, CALLER_DESCRIPTOR, O_CLOEXEC) < 0)
        return MESSAGE_FAIL(last_error(), "cannot start the daemon");
    closefrom(CALLER_DESCRIPTOR + 1);
    background->null = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (background->null < 0)
        return MESSAGE_FAIL(last_error(), "cannot open /dev/null");
    return chdir("/") < 0 ? MESSAGE_FAIL(last_error(), "cannot enter /") : 0;
}

int background_fork(struct background *background)
{
    /* The second of a pair is never the lowest free descriptor, so never CALLER_DESCRIPTOR. */
    int channel[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, channel) < 0)
        return MESSAGE_FAIL(last_error(), "cannot start the daemon");
    pid_t pid = fork();
    if (pid == 0)
        return prepare_child(background, channel[1]);
    int error = pid < 0 ? MESSAGE_FAIL(last_error(), "cannot start the daemon") : 0;
    close(channel[1]);
    if (!error)
        error = await_child(pid, channel[0]);
    close(channel[0]);
    return error;
}

/* The daemon leaves the session only now, so that Ctrl-C also stops a start that takes long. */
void background_detach(struct background *background)
{
    if (!background->forked)
        return;
    setsid();
    openlog("tandemfs", LOG_PID, LOG_DAEMON);
    background->detached = true;
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(background->null, fd);
    close(background->null);
    send(background->caller, "", 1, MSG_NOSIGNAL);
    close(background->caller);
}

static void emit(void *context, enum report_level level, const char *message)
{
    struct background *background = context;
    if (background->detached)
        syslog(level == REPORT_ERROR ? LOG_ERR : LOG_NOTICE, "%s", message);
    else
        message_print("%s", message);
}

struct reporter background_reporter(struct background *background)
{
    return (struct reporter){.emit = emit, .context = background};
}
