/* An import into a transaction's view, a file at a time. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/report.h"
#include "cli/interrupt.h"
#include "cli/message.h"
#include "cli/rows/load.h"
#include "cli/rows/spelling.h"

struct writer {
    const struct load *load;
    int table;
};

/* Opens the folder at `path` below `start`, and makes what is missing. It follows no link: the same
 * file may have made one that leads out of the store. Returns a descriptor or an error. */
static int enter_folder(int start, char *path)
{
    int fd = fcntl(start, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return last_error();
    for (char *name; fd >= 0 && (name = strsep(&path, "/"));) {
        int inner = mkdirat(fd, name, 0777) == 0 || errno == EEXIST
                        ? openat(fd, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)
                        : -1;
        inner = inner < 0 ? last_error() : inner;
        close(fd);
        fd = inner;
    }
    return fd;
}

static int write_record(int folder, const char *name, struct slice bytes, bool only_new)
{
    int flags = O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC | (only_new ? O_EXCL : O_TRUNC);
    int fd = openat(folder, name, flags, 0666);
    if (fd < 0)
        return last_error();
    int error = 0;
    while (!error && bytes.size) {
        ssize_t length = write(fd, bytes.data, bytes.size);
        error = length < 0 ? last_error() : 0;
        bytes = slice_skip(bytes, error ? 0 : length);
    }
    return close(fd) < 0 && !error ? last_error() : error;
}

static int write_link(int folder, const char *name, struct slice bytes, bool only_new)
{
    char target[PATH_MAX];
    *slice_copy(target, bytes) = '\0';
    struct stat status;
    if (!only_new && fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        S_ISLNK(status.st_mode) && unlinkat(folder, name, 0) < 0)
        return last_error();
    return symlinkat(target, folder, name) < 0 ? last_error() : 0;
}

static int write_item(void *context, const struct item *item)
{
    struct writer *writer = context;
    char path[PATH_MAX];
    *slice_copy(path, item->path) = '\0';
    char *name = strrchr(path, '/');
    if (name && item->kind != ITEM_FOLDER)
        *name++ = '\0';
    int folder = enter_folder(writer->table, name || item->kind == ITEM_FOLDER ? path : NULL);
    int error = folder < 0 ? folder : 0;
    if (!error && item->kind != ITEM_FOLDER)
        error = (item->kind == ITEM_LINK ? write_link : write_record)(
            folder, name ? name : path, item->bytes, writer->load->only_new);
    if (folder >= 0)
        close(folder);
    if (error)
        intake_complain(writer->load->intake, item->line, "cannot store %s: %s",
                        EXCERPT(item->path), error_text(error));
    return error || !interrupt_pending() ? error : -EINTR;
}

static int skip_item(UNUSED void *context, UNUSED const struct item *item)
{
    return 0;
}

static int open_table(const struct address *address)
{
    char path[PATH_MAX];
    int error = path_copy(path, address->folder);
    int view = error ? -1 : open(address->view.path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (view < 0)
        return error ? error : last_error();
    int table = enter_folder(view, path);
    close(view);
    return table;
}

int load_into_view(const struct load *load)
{
    const struct address *address = load->address;
    /* This finds duplicates while the view is still untouched. */
    int error = load_each(load, skip_item, NULL);
    if (error)
        return error;
    interrupt_defer();
    struct writer writer = {load, open_table(address)};
    if (writer.table < 0)
        return MESSAGE_FAIL(writer.table, "cannot import into %s", address->given);
    error = load_each(load, write_item, &writer);
    close(writer.table);
    if (!error)
        return 0;
    int left = view_discard(&address->view);
    if (left)
        message_print_error(left, "cannot abort %s, which has only some rows", address->view.path);
    else
        message_print("aborted %s, which had only some rows", address->view.path);
    interrupt_obey();
    return error;
}
