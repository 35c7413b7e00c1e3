#include "fs/process.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    FLAGS_FIELD = 9, /* of /proc/PID/stat, as proc(5) counts them */
    EXIT_CODE_FIELD = 52,
    FLAG_SIGNALED = 0x400,
};

/* Gives an empty text if the file cannot be read. */
static void read_proc(pid_t thread, const char *name, char *text, size_t capacity)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/%s", (int)thread, name);
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = descriptor < 0 ? 0 : read(descriptor, text, capacity - 1);
    text[size > 0 ? size : 0] = 0;
    if (descriptor >= 0)
        close(descriptor);
}

static uint64_t status_number(pid_t thread, const char *label, int base, uint64_t fallback)
{
    char text[4096];
    read_proc(thread, "status", text, sizeof text);
    const char *line = strstr(text, label);
    return line ? strtoull(line + strlen(label), NULL, base) : fallback;
}

mode_t process_umask(pid_t thread)
{
    return (mode_t)status_number(thread, "\nUmask:", 8, 022) & 0777;
}

bool process_is_told_to_stop(pid_t thread)
{
    uint64_t pending = status_number(thread, "\nSigPnd:", 16, UINT64_MAX) |
                       status_number(thread, "\nShdPnd:", 16, UINT64_MAX);
    /* The kernel marks every fatal signal with a SIGKILL. */
    static const int signals[] = {SIGKILL, SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        if (pending >> (signals[i] - 1) & 1)
            return true;
    }
    return false;
}

pid_t process_of(pid_t thread)
{
    /* The null signal only asks whether the thread is the first of its process, as most are. */
    if (thread <= 0 || tgkill(thread, thread, 0) == 0 || errno != ESRCH)
        return thread;
    return (pid_t)status_number(thread, "\nTgid:", 10, thread);
}

/* The second field is the command's name, which may hold blanks and brackets. */
static unsigned long stat_field(const char *text, int wanted)
{
    const char *blank = strrchr(text, ')');
    for (int field = 2; blank && field < wanted; field++)
        blank = strchr(blank + 1, ' ');
    return blank ? strtoul(blank, NULL, 10) : 0;
}

bool process_is_killed(pid_t thread)
{
    /* Reading `stat` waits for an exec, which may in turn be waiting for this request. A process
     * that has no memory left is exiting, and past that. */
    char text[1024];
    read_proc(thread, "statm", text, sizeof text);
    if (strncmp(text, "0 ", 2) != 0)
        return false;
    read_proc(thread, "stat", text, sizeof text);
    /* The flag alone is also set in the other threads of a process that exits by itself. */
    int status = (int)stat_field(text, EXIT_CODE_FIELD);
    return stat_field(text, FLAGS_FIELD) & FLAG_SIGNALED && WIFSIGNALED(status);
}
