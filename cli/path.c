#include "cli/path.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int path_copy(char path[PATH_MAX], const char *source)
{
    return snprintf(path, PATH_MAX, "%s", source) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int path_join(char path[PATH_MAX], const char *folder, const char *name)
{
    const char *prefix = strcmp(folder, "/") == 0 ? "" : folder;
    return snprintf(path, PATH_MAX, "%s/%s", prefix, name) < PATH_MAX ? 0 : -ENAMETOOLONG;
}

void path_to_parent(char *path)
{
    char *slash = strrchr(path, '/');
    INVARIANT(slash);
    slash[slash == path] = '\0';
}

bool path_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    if (strncmp(path, folder, length) != 0)
        return false;
    return length == 1 || path[length] == '\0' || path[length] == '/';
}

static int descend(char path[PATH_MAX], const char *name)
{
    if (strcmp(name, ".") == 0)
        return 0;
    if (strcmp(name, "..") == 0) {
        path_to_parent(path);
        return 0;
    }
    char longer[PATH_MAX];
    int error = path_join(longer, path, name);
    if (error || realpath(longer, path))
        return error;
    if (errno != ENOENT && errno != ENOTCONN)
        return last_error();
    return path_copy(path, longer);
}

int path_resolve(const char *given, char path[PATH_MAX])
{
    char names[PATH_MAX];
    int error = path_copy(names, given);
    if (error)
        return error;
    if (given[0] == '/')
        error = path_copy(path, "/");
    else if (!getcwd(path, PATH_MAX))
        return last_error();
    for (char *rest = names; rest && !error;) {
        const char *name = strsep(&rest, "/");
        if (*name)
            error = descend(path, name);
    }
    return error;
}
