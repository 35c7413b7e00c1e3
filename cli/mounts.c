#include "cli/mounts.h"

#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/message.h"

#define MOUNT_TABLE "/proc/self/mountinfo"

/* A line of the table: `ID PARENT DEVICE ROOT POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS`. */
struct entry {
    char *root;
    char *point;
    char *type;
    char *source;
};

/* The kernel writes blanks, newlines and backslashes as a backslash and three octal digits. */
static void unescape(char *text)
{
    const char *from = text;
    while (*from) {
        if (from[0] == '\\' && strspn(from + 1, "01234567") >= 3) {
            *text++ = (char)((from[1] - '0') << 6 | (from[2] - '0') << 3 | (from[3] - '0'));
            from += 4;
        } else {
            *text++ = *from++;
        }
    }
    *text = '\0';
}

static bool split_entry(char *line, struct entry *entry)
{
    char *tail = strstr(line, " - ");
    if (!tail)
        return false;
    tail += strlen(" - ");
    entry->type = strsep(&tail, " ");
    entry->source = strsep(&tail, " ");
    for (int skipped = 0; skipped < 3; skipped++)
        strsep(&line, " ");
    entry->root = strsep(&line, " ");
    entry->point = strsep(&line, " ");
    if (!entry->source || !entry->point)
        return false;
    unescape(entry->point);
    unescape(entry->source);
    return true;
}

/* Fills `mount` if the entry is a whole tandemfs mount, and not a bind mount of a part of one. */
static bool take_entry(const struct entry *entry, struct mount *mount)
{
    return strcmp(entry->type, "fuse.tandemfs") == 0 && strcmp(entry->root, "/") == 0 &&
           path_copy(mount->point, entry->point) == 0 &&
           path_copy(mount->store, entry->source) == 0;
}

/* Looks for `point` or for `store`, whichever is given. A later line covers an earlier one. */
static int search_table(const char *point, const char *store, struct mount *mount)
{
    FILE *table = fopen(MOUNT_TABLE, "re");
    if (!table) {
        message_print_error(last_error(), "cannot read " MOUNT_TABLE);
        return -EIO;
    }
    char *line = NULL;
    size_t capacity = 0;
    bool found = false;
    while (getline(&line, &capacity, table) > 0) {
        struct entry entry;
        if (!split_entry(line, &entry))
            continue;
        if (point && strcmp(entry.point, point) == 0)
            found = take_entry(&entry, mount);
        if (store && !found && strcmp(entry.source, store) == 0)
            found = take_entry(&entry, mount) && !mounts_is_dead(mount);
    }
    free(line);
    fclose(table);
    return found ? 0 : -ENOENT;
}

int mounts_find_at(const char *point, struct mount *mount)
{
    return search_table(point, NULL, mount);
}

int mounts_find_serving(const char *store, struct mount *mount)
{
    return search_table(NULL, store, mount);
}

int mounts_find_named(const char *given, struct mount *mount)
{
    char point[PATH_MAX];
    int error = path_resolve(given, point);
    if (error)
        return MESSAGE_FAIL(error, "cannot reach %s", given);
    error = mounts_find_at(point, mount);
    if (error == -ENOENT)
        message_print("%s is not a tandemfs mount; 'findmnt -t fuse.tandemfs' lists them", given);
    return error;
}

int mounts_find_live(const char *given, struct mount *mount)
{
    int error = mounts_find_named(given, mount);
    if (!error && mounts_is_dead(mount))
        return MESSAGE_REFUSE(-ENOTCONN, "the daemon of %s is gone; run 'tandemfs mount %s %s'",
                              given, mount->store, mount->point);
    return error;
}

/* The kernel may answer stat() from its cache, but it always asks the daemon for statfs(). */
bool mounts_is_dead(const struct mount *mount)
{
    struct statfs status;
    return statfs(mount->point, &status) < 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

static int detach_with_fusermount(const char *point, bool lazy)
{
    char *arguments[] = {"fusermount3", lazy ? "-uz" : "-u", "--", (char *)point, NULL};
    signal(SIGCHLD, SIG_DFL);
    pid_t pid;
    int error = -posix_spawnp(&pid, arguments[0], NULL, NULL, arguments, environ);
    if (error)
        return MESSAGE_FAIL(error, "cannot run fusermount3 (package fuse3) to unmount %s", point);
    int status;
    if (waitpid(pid, &status, 0) < 0)
        return MESSAGE_FAIL(last_error(), "cannot wait for fusermount3");
    if (status != 0)
        return MESSAGE_REFUSE(-EPERM, "%s is still mounted", point);
    return 0;
}

int mounts_detach(const struct mount *mount, bool lazy)
{
    if (umount2(mount->point, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno == EPERM)
        return detach_with_fusermount(mount->point, lazy);
    if (errno == EBUSY)
        return MESSAGE_REFUSE(-EBUSY,
                              "%s is busy: a process has a file or its working folder there; "
                              "'fuser -vm %s' lists them",
                              mount->point, mount->point);
    return MESSAGE_FAIL(last_error(), "cannot unmount %s", mount->point);
}
