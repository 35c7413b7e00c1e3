#include "cli/rows/tour.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/quote.h"
#include "cli/message.h"

enum {
    PAGE_ENTRIES = 4096,
    READ_SIZE = 128 * 1024,
};

static int fail(struct tour *tour, int error)
{
    return MESSAGE_FAIL(error, "cannot export %s", buffer_text(&tour->path));
}

static int exchange(struct tour *tour)
{
    int error = batch_handle_exchange(&tour->handle);
    struct slice reason = error ? batch_handle_take_reason(&tour->handle) : slice_of(NULL, 0);
    if (reason.size)
        return MESSAGE_REFUSE(error, "cannot export %.*s", (int)reason.size, reason.data);
    return error ? fail(tour, error) : 0;
}

int tour_open(struct tour *tour, const struct address *address)
{
    *tour = (struct tour){.address = address};
    buffer_append_text(&tour->path, address->folder);
    int error = buffer_status(&tour->path);
    if (!error && !address->in_view)
        error = batch_handle_open(&tour->handle, address->mount.point);
    if (error) {
        buffer_free(&tour->path);
        return MESSAGE_FAIL(error, "cannot export %s", address->given);
    }
    if (address->in_view)
        return 0;
    buffer_append_text(&tour->handle.request, "begin read-only timeout 0\n");
    error = exchange(tour);
    if (error)
        tour_close(tour);
    return error;
}

void tour_close(struct tour *tour)
{
    if (!tour->address->in_view)
        batch_handle_close(&tour->handle);
    buffer_free(&tour->path);
}

/* Hands on what is at `tour->path`. */
static int hand_on(struct tour *tour, enum item_kind kind, struct slice bytes)
{
    if (buffer_status(&tour->path))
        return fail(tour, -ENOMEM);
    struct item item = {
        kind, slice_skip(buffer_slice(&tour->path), strlen(tour->address->folder) + 1), bytes, 0};
    if (item.path.size >= PATH_MAX)
        return fail(tour, -ENAMETOOLONG);
    if (bytes.size > ITEM_BYTES_MAX)
        return MESSAGE_REFUSE(-EFBIG, "cannot export %s: a row holds at most 64 MiB; use tar",
                              buffer_text(&tour->path));
    return tour->handle_item(tour->context, &item);
}

/* Takes a line `KIND SIZE NAME` and the bytes after it, and adds the name to the path. */
static int take_entry(struct tour *tour, struct batch_handle *page, enum item_kind *kind,
                      struct slice *bytes)
{
    *kind = batch_handle_accept(page, "link ")     ? ITEM_LINK
            : batch_handle_accept(page, "folder ") ? ITEM_FOLDER
                                                   : ITEM_RECORD;
    struct slice line;
    if ((*kind == ITEM_RECORD && !batch_handle_accept(page, "record ")) ||
        batch_handle_take_line(page, &line))
        return -EBADMSG;
    char *end;
    size_t size = strtoull((const char *)line.data, &end, 10);
    size_t digits = (const uint8_t *)end - line.data;
    if (digits + 1 >= line.size)
        return -EBADMSG;
    struct slice name = slice_skip(line, digits + 1);
    buffer_append_byte(&tour->path, '/');
    if (name.data[0] != '"')
        buffer_append_slice(&tour->path, name);
    else if (quote_parse(&name, &tour->path))
        return -EBADMSG;
    return batch_handle_take_bytes(page, size, bytes);
}

/* Asks for the entries after the one at the end of the path, if it is longer than `folder_size`.
 * The page takes the replies along, since a folder in it will need the handle. */
static int fetch_page(struct tour *tour, size_t folder_size, struct batch_handle *page,
                      size_t *count)
{
    struct buffer *request = &tour->handle.request;
    buffer_append_text(request, "dump ");
    quote_append(request, slice_of(tour->path.data, folder_size));
    buffer_printf(request, " %d ", PAGE_ENTRIES);
    if (tour->path.size > folder_size)
        quote_append(request, slice_skip(buffer_slice(&tour->path), folder_size + 1));
    buffer_append_byte(request, '\n');
    tour->path.size = folder_size;
    int error = exchange(tour);
    struct batch_handle spare = *page;
    *page = tour->handle;
    tour->handle.received = spare.received;
    return !error && batch_handle_take_count(page, count) ? fail(tour, -EBADMSG) : error;
}

static int tour_batch(struct tour *tour)
{
    struct batch_handle page = {0};
    size_t folder_size = tour->path.size, count = 0;
    int error = 0;
    while (!error && !(error = fetch_page(tour, folder_size, &page, &count)) && count) {
        for (; !error && count; count--) {
            enum item_kind kind;
            struct slice bytes;
            tour->path.size = folder_size;
            error = take_entry(tour, &page, &kind, &bytes);
            error = error ? fail(tour, error) : hand_on(tour, kind, bytes);
            if (!error && kind == ITEM_FOLDER)
                error = tour_batch(tour);
        }
    }
    buffer_free(&page.received);
    return error;
}

/* Stops soon after ITEM_BYTES_MAX. */
static int read_record(int folder, const char *name, struct buffer *bytes)
{
    int fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    int error = 0;
    for (ssize_t length = 1; !error && length && bytes->size <= ITEM_BYTES_MAX;) {
        uint8_t *target = buffer_extend(bytes, READ_SIZE);
        length = target ? read(fd, target, READ_SIZE) : -1;
        if (length < 0)
            error = target ? last_error() : -ENOMEM;
        else
            bytes->size -= READ_SIZE - length;
    }
    close(fd);
    return error;
}

static int read_link(int folder, const char *name, struct buffer *bytes)
{
    char target[PATH_MAX];
    ssize_t length = readlinkat(folder, name, target, sizeof target);
    if (length < 0)
        return last_error();
    buffer_append(bytes, target, length);
    return buffer_status(bytes);
}

static int tour_view(struct tour *tour, int parent, const char *name, struct buffer *bytes);

static int visit_entry(struct tour *tour, int folder, const struct dirent *entry,
                       struct buffer *bytes)
{
    bool is_link = entry->d_type == DT_LNK;
    bytes->size = 0;
    buffer_printf(&tour->path, "/%s", entry->d_name);
    if (entry->d_type == DT_DIR) {
        int error = hand_on(tour, ITEM_FOLDER, slice_text(""));
        return error ? error : tour_view(tour, folder, entry->d_name, bytes);
    }
    int error = (is_link ? read_link : read_record)(folder, entry->d_name, bytes);
    return error ? fail(tour, error)
                 : hand_on(tour, is_link ? ITEM_LINK : ITEM_RECORD, buffer_slice(bytes));
}

static int tour_view(struct tour *tour, int parent, const char *name, struct buffer *bytes)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return fail(tour, last_error());
    DIR *folder = fdopendir(fd);
    if (!folder) {
        close(fd);
        return fail(tour, -ENOMEM);
    }
    int error = 0;
    for (size_t folder_size = tour->path.size; !error; tour->path.size = folder_size) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) {
            error = errno ? fail(tour, last_error()) : 0;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            error = visit_entry(tour, fd, entry, bytes);
    }
    closedir(folder);
    return error;
}

int tour_each(struct tour *tour, item_handler *handle, void *context)
{
    tour->handle_item = handle;
    tour->context = context;
    if (!tour->address->in_view)
        return tour_batch(tour);
    char path[PATH_MAX];
    struct buffer bytes = {0};
    int error = path_join(path, tour->address->view.path, tour->address->folder);
    error = error ? fail(tour, error) : tour_view(tour, AT_FDCWD, path, &bytes);
    buffer_free(&bytes);
    return error;
}
