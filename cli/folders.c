#include "cli/folders.h"

#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/message.h"

enum {
    WALK_DESCRIPTORS = 8
};

static void remove_levels(const char *deepest, unsigned levels)
{
    char path[PATH_MAX];
    if (path_copy(path, deepest))
        return;
    for (; levels > 0 && (rmdir(path) == 0 || errno == ENOENT); levels--)
        path_to_parent(path);
}

static int make_with_parents(const char *path, mode_t mode, unsigned *levels)
{
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) ? 0 : -ENOTDIR;
    if (errno != ENOENT)
        return last_error();

    char parent[PATH_MAX];
    int error = path_copy(parent, path);
    if (error)
        return error;
    path_to_parent(parent);
    error = make_with_parents(parent, 0777, levels);
    if (error)
        return error;
    if (mkdir(path, mode) == 0) {
        ++*levels;
        return 0;
    }
    error = last_error();
    if (error == -EEXIST && stat(path, &status) == 0 && S_ISDIR(status.st_mode)) {
        *levels = 0; /* another process made it meanwhile, so it needs the parents too */
        return 0;
    }
    remove_levels(parent, *levels);
    return error;
}

int folders_make(const char *path, mode_t mode, struct made_folder *made)
{
    *made = (struct made_folder){.path = path};
    int error = make_with_parents(path, mode, &made->levels);
    return error ? MESSAGE_FAIL(error, "cannot use %s as a folder", path) : 0;
}

int folders_make_private(const char *path, struct made_folder *made)
{
    int error = folders_make(path, 0700, made);
    struct stat status;
    if (error || !folders_is_empty(path) || chmod(path, 0700) == 0)
        return error;
    error = last_error();
    /* Somebody else's folder will do, as long as others cannot swap the store's files. */
    if (stat(path, &status) == 0 && !(status.st_mode & S_IWOTH))
        return 0;
    return MESSAGE_FAIL(error, "cannot make %s private; choose a folder of your own", path);
}

/* A folder that may be written but not read cannot be opened. Its whole file system is synced then,
 * through the folder below it. */
static int sync_name(const char *path, const char *parent)
{
    int folder = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool unreadable = folder < 0 && errno == EACCES;
    if (unreadable)
        folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return last_error();
    int error = (unreadable ? syncfs : fsync)(folder) < 0 ? last_error() : 0;
    close(folder);
    return error;
}

int folders_sync(const struct made_folder *made)
{
    char parent[PATH_MAX];
    int error = path_copy(parent, made->path);
    for (unsigned level = 0; !error && level < made->levels; level++) {
        path_to_parent(parent);
        error = sync_name(made->path, parent);
    }
    return error ? MESSAGE_FAIL(error, "cannot sync the folders above %s", made->path) : 0;
}

void folders_unmake(const struct made_folder *made)
{
    remove_levels(made->path, made->levels);
}

bool folders_is_empty(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    const struct dirent *entry;
    errno = 0;
    do {
        entry = readdir(folder);
    } while (entry && (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0));
    bool empty = !entry && errno == 0;
    closedir(folder);
    return empty;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int kind,
                        struct FTW *place)
{
    return place->level == 0 ? 0 : remove(path);
}

int folders_clear(const char *path)
{
    int flags = FTW_DEPTH | FTW_PHYS | FTW_MOUNT;
    return nftw(path, remove_entry, WALK_DESCRIPTORS, flags) == 0 ? 0 : last_error();
}
