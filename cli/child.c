#include "cli/child.h"

#include <spawn.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/interrupt.h"
#include "cli/message.h"
#include "cli/path.h"

enum {
    STATUS_NOT_EXECUTABLE = 126,
    STATUS_NOT_FOUND = 127,
    STATUS_SIGNALLED = 128,
};

/* Someone who types `./script` means their own folder, so a relative path is tried there first. */
static const char *find_program(const char *name, char absolute[PATH_MAX])
{
    char here[PATH_MAX];
    if (name[0] == '/' || !strchr(name, '/') || access(name, F_OK) < 0)
        return name;
    return getcwd(here, sizeof here) && path_join(absolute, here, name) == 0 ? absolute : name;
}

static int spawn(char **command, const char *folder, int input, pid_t *pid)
{
    char absolute[PATH_MAX];
    const char *program = find_program(command[0], absolute);
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);

    int error = -posix_spawn_file_actions_addchdir_np(&actions, folder);
    if (!error)
        error = -posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    if (!error)
        error = -posix_spawnp(pid, program, &actions, &attributes, command, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return error;
}

/* Returns a descriptor that gives SIGCHLD and the interrupting signals, or an error. */
static int open_signals(void)
{
    sigset_t set;
    interrupt_signals(&set);
    sigaddset(&set, SIGCHLD);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &set, NULL);
    int signals = signalfd(-1, &set, SFD_CLOEXEC);
    return signals < 0 ? last_error() : signals;
}

static void forward_signal(int signals, pid_t pid)
{
    struct signalfd_siginfo info;
    if (read(signals, &info, sizeof info) != sizeof info || info.ssi_signo == SIGCHLD)
        return;
    int number = (int)info.ssi_signo;
    interrupt_note(number);
    /* A key press reaches the whole process group, and the command should not get it twice. */
    bool from_keyboard = info.ssi_code == SI_KERNEL && number != SIGHUP;
    if (!from_keyboard || getpgid(pid) != getpgrp())
        kill(pid, number);
}

/* Returns when the child has exited, with the first error that its input met. */
static int supervise(pid_t pid, int signals, struct input *input, int *status)
{
    int error = 0;
    int ending;
    pid_t ended;
    while ((ended = waitpid(pid, &ending, WNOHANG)) == 0) {
        struct pollfd events[] = {{.fd = signals, .events = POLLIN}, input_event(input)};
        if (poll(events, COUNT_OF(events), -1) < 0)
            continue;
        if (events[0].revents)
            forward_signal(signals, pid);
        if (events[1].revents)
            error = input_pump(input);
    }
    INVARIANT(ended == pid);
    *status = WIFEXITED(ending) ? WEXITSTATUS(ending) : STATUS_SIGNALLED + WTERMSIG(ending);
    return error;
}

static int run_with_input(char **command, const char *folder, int signals, struct input *input,
                          int *status)
{
    int fd = input_start(input);
    if (fd < 0)
        return fd;
    pid_t pid;
    int error = 0;
    int refusal = spawn(command, folder, fd, &pid);
    if (refusal) {
        message_print_error(refusal, "cannot run %s", command[0]);
        *status = refusal == -ENOENT ? STATUS_NOT_FOUND : STATUS_NOT_EXECUTABLE;
    } else {
        error = supervise(pid, signals, input, status);
    }
    int stopped = input_stop(input);
    return error ? error : stopped;
}

int child_run(char **command, const char *folder, struct input *input, int *status)
{
    int signals = open_signals();
    if (signals < 0)
        return MESSAGE_FAIL(signals, "cannot watch for signals");
    int error = run_with_input(command, folder, signals, input, status);
    close(signals);
    return error ? MESSAGE_FAIL(error, "cannot keep standard input for a rerun") : 0;
}
