#include "bench/batch_handle.h"

#include <fcntl.h>
#include <unistd.h>

#include "bench/driver.h"
#include "cli/path.h"

/* The kernel pins every page of a read's buffer, so the first read asks for little. */
enum {
    FIRST_READ = 4096,
    LATER_READ = 64 * 1024,
};

int batch_handle_open(struct batch_handle *handle, const char *point)
{
    char path[PATH_MAX];
    int error = path_join(path, point, ".batch");
    if (error)
        return error;
    *handle = (struct batch_handle){.fd = open(path, O_RDWR | O_CLOEXEC)};
    return handle->fd < 0 ? last_error() : 0;
}

void batch_handle_close(struct batch_handle *handle)
{
    close(handle->fd);
    buffer_free(&handle->request);
    buffer_free(&handle->received);
}

static int send_request(struct batch_handle *handle)
{
    int error = buffer_status(&handle->request);
    for (struct slice rest = buffer_slice(&handle->request); rest.size && !error;) {
        ssize_t length = write(handle->fd, rest.data, rest.size);
        if (length < 0)
            error = last_error();
        else
            rest = slice_skip(rest, length);
    }
    buffer_reset(&handle->request);
    return error;
}

/* A short read means that nothing more is pending. */
static int receive_replies(struct batch_handle *handle)
{
    buffer_reset(&handle->received);
    handle->replies = slice_of(NULL, 0);
    for (size_t room = FIRST_READ;; room = LATER_READ) {
        uint8_t *target = buffer_extend(&handle->received, room);
        if (!target)
            return -ENOMEM;
        ssize_t length = read(handle->fd, target, room);
        if (length < 0)
            return last_error();
        handle->received.size -= room - length;
        if ((size_t)length < room)
            break;
    }
    handle->replies = buffer_slice(&handle->received);
    return 0;
}

int batch_handle_exchange(struct batch_handle *handle)
{
    int sent = send_request(handle);
    int received = receive_replies(handle);
    return sent ? sent : received;
}

int batch_handle_take_bytes(struct batch_handle *handle, size_t count, struct slice *bytes)
{
    if (count > handle->replies.size)
        return -EBADMSG;
    *bytes = slice_of(handle->replies.data, count);
    handle->replies = slice_skip(handle->replies, count);
    return 0;
}

int batch_handle_take_line(struct batch_handle *handle, struct slice *line)
{
    struct slice replies = handle->replies;
    const uint8_t *end = replies.size ? memchr(replies.data, '\n', replies.size) : NULL;
    if (!end)
        return -EBADMSG;
    *line = slice_of(replies.data, end - replies.data);
    handle->replies = slice_skip(replies, line->size + 1);
    return 0;
}

bool batch_handle_accept(struct batch_handle *handle, const char *text)
{
    struct slice wanted = slice_text(text);
    if (!slice_starts_with(handle->replies, wanted))
        return false;
    handle->replies = slice_skip(handle->replies, wanted.size);
    return true;
}

int batch_handle_take_count(struct batch_handle *handle, size_t *count)
{
    struct slice digits;
    uint64_t number;
    if (!batch_handle_accept(handle, "ok ") || batch_handle_take_line(handle, &digits) ||
        driver_parse_number(digits, &number) || number > INT_MAX)
        return -EBADMSG;
    *count = number;
    return 0;
}

struct slice batch_handle_take_reason(struct batch_handle *handle)
{
    struct slice line;
    if (!batch_handle_accept(handle, "error ") || batch_handle_take_line(handle, &line))
        return slice_text("");
    const uint8_t *blank = memchr(line.data, ' ', line.size);
    return blank ? slice_skip(line, blank + 1 - line.data) : line;
}

struct slice batch_handle_find_error(struct batch_handle *handle)
{
    struct slice line;
    while (batch_handle_take_line(handle, &line) == 0) {
        if (slice_starts_with(line, slice_text("error ")))
            return line;
    }
    return slice_text("");
}
