#include "cli/rows/address.h"

#include <string.h>

#include "cli/message.h"

static int find_mount(const char *given, const char *path, struct mount *mount)
{
    char point[PATH_MAX];
    int error = path_copy(point, path);
    while (!error && (error = mounts_find_at(point, mount)) == -ENOENT && point[1]) {
        path_to_parent(point);
        error = 0;
    }
    if (error == -ENOENT)
        message_print("%s is not in a tandemfs mount; 'findmnt -t fuse.tandemfs' lists them",
                      given);
    return error ? error : mounts_find_live(point, mount);
}

int address_find(const char *given, struct address *address)
{
    static const char views[] = ".txn/";
    char path[PATH_MAX];
    *address = (struct address){.given = given};
    int error = path_resolve(given, path);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", given);
    error = find_mount(given, path, &address->mount);
    if (error)
        return error;
    char *rest = path + strlen(address->mount.point);
    rest += *rest == '/';
    address->in_view = strncmp(rest, views, strlen(views)) == 0;
    if (address->in_view) {
        rest += strlen(views);
        strsep(&rest, "/");
        error = path_copy(address->view.path, path);
    }
    if (!rest || !*rest)
        return MESSAGE_REFUSE(-EINVAL, "%s is a whole store; name a table in it", given);
    if (*rest == '.')
        return MESSAGE_REFUSE(-EPERM, "%s is no table: names that start with a dot are reserved",
                              given);
    return error ? error : path_copy(address->folder, rest);
}
