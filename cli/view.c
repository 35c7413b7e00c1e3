#include "cli/view.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Returns a descriptor or an error. */
static int open_in(const char *folder, const char *name, int flags)
{
    char path[PATH_MAX];
    int error = path_join(path, folder, name);
    if (error)
        return error;
    int fd = open(path, flags | O_CLOEXEC);
    return fd < 0 ? last_error() : fd;
}

/* Reads the start of a control file as a string. */
static int read_text(const char *folder, const char *name, char *text, size_t size)
{
    int fd = open_in(folder, name, O_RDONLY);
    if (fd < 0)
        return fd;
    ssize_t length = read(fd, text, size - 1);
    int error = length < 0 ? last_error() : 0;
    close(fd);
    if (!error)
        text[length] = '\0';
    return error;
}

/* The daemon names the folder by its own mount point. Only the last name is taken from that, since
 * this process may see the mount elsewhere, as in a container. */
int view_begin(const char *point, struct view *view)
{
    char line[PATH_MAX];
    int error = read_text(point, ".begin", line, sizeof line);
    if (error)
        return error;
    const char *name = strrchr(line, '/');
    if (!name)
        return -EBADMSG;
    int length = snprintf(view->path, sizeof view->path, "%s/.txn%.*s", point,
                          (int)strcspn(name, "\n"), name);
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int view_control(const struct view *view, const char *word)
{
    char line[64];
    int length = snprintf(line, sizeof line, "%s\n", word);
    INVARIANT(length > 0 && (size_t)length < sizeof line);
    int fd = open_in(view->path, ".ctl", O_WRONLY);
    if (fd < 0)
        return fd;
    int error = write(fd, line, length) < 0 ? last_error() : 0;
    close(fd);
    return error;
}

void view_reason(const struct view *view, char *reason, size_t size)
{
    static const char label[] = "\nreason ";
    char status[2 * PATH_MAX];
    reason[0] = '\0';
    if (read_text(view->path, ".status", status, sizeof status))
        return;
    char *rest = strstr(status, label);
    if (!rest)
        return;
    rest += strlen(label);
    snprintf(reason, size, "%s", strsep(&rest, "\n"));
}

int view_discard(const struct view *view)
{
    return rmdir(view->path) == 0 || errno == ENOENT ? 0 : last_error();
}
