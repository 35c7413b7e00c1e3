/* An import as one transaction of `.batch`. It writes without reading, so `snapshot` is enough.
 * Since the replies are read as they come, the daemon keeps no copy of the lines, and it is this
 * side that sends them again after a conflict. */
#include <inttypes.h>

#include "base/array.h"
#include "base/quote.h"
#include "bench/batch_handle.h"
#include "cli/message.h"
#include "cli/rows/load.h"
#include "cli/rows/spelling.h"

enum {
    ATTEMPTS = 3, /* the last is exclusive */
    REQUEST_SIZE = 512 * 1024,
    PUT_MAX = 64 * 1024,
};

/* What a line of the request is for. */
struct origin {
    uint64_t line; /* 0 if for no row */
    bool is_condition;
};

struct sender {
    const struct load *load;
    struct batch_handle handle;
    struct buffer path;
    size_t folder_size; /* that much of `path` is the same for all items */
    struct origin *origins;
    size_t origin_count;
    size_t origin_capacity;
    struct buffer reason; /* of a conflict */
};

static void start_line(struct sender *sender, const char *verb, struct origin origin)
{
    struct buffer *request = &sender->handle.request;
    if (ARRAY_RESERVE(sender->origins, sender->origin_capacity, sender->origin_count + 1))
        request->failed = true;
    else
        sender->origins[sender->origin_count++] = origin;
    buffer_append_text(request, verb);
}

static void add_path_line(struct sender *sender, const char *verb, struct origin origin,
                          const char *end)
{
    start_line(sender, verb, origin);
    quote_append(&sender->handle.request, buffer_slice(&sender->path));
    buffer_append_text(&sender->handle.request, end);
    sender->handle.request.failed |= sender->path.failed;
}

/* Each line has a reply of one line, so the position of the first error tells its row. */
static int explain(struct sender *sender, int error)
{
    const struct load *load = sender->load;
    size_t position = 0;
    while (batch_handle_accept(&sender->handle, "ok\n"))
        position++;
    struct slice reason = batch_handle_take_reason(&sender->handle);
    if (reason.size == 0 || position >= sender->origin_count)
        return MESSAGE_FAIL(error, "cannot import into %s", load->address->given);
    struct origin origin = sender->origins[position];
    buffer_reset(&sender->reason);
    buffer_append_slice(&sender->reason, reason);
    const char *text = buffer_text(&sender->reason);
    if (origin.line)
        intake_complain(load->intake, origin.line, "%s%s", text,
                        origin.is_condition && error == -ECANCELED ? ", and --new was given" : "");
    else if (error != -EBUSY)
        message_print("cannot import into %s: %s", load->address->given, text);
    return error;
}

static int send_lines(struct sender *sender)
{
    int error = batch_handle_exchange(&sender->handle);
    if (error)
        error = explain(sender, error);
    sender->origin_count = 0;
    return error;
}

static bool fits_put(struct slice bytes)
{
    return bytes.size > 1 && bytes.size <= PUT_MAX && bytes.data[bytes.size - 2] != '\r' &&
           memchr(bytes.data, '\n', bytes.size) == bytes.data + bytes.size - 1;
}

static int send_item(void *context, const struct item *item)
{
    struct sender *sender = context;
    struct buffer *request = &sender->handle.request;
    struct origin origin = {item->line, false};
    sender->path.size = sender->folder_size;
    buffer_append_slice(&sender->path, item->path);
    if (sender->load->only_new && item->kind != ITEM_FOLDER)
        add_path_line(sender, "absent ", (struct origin){item->line, true}, "\n");
    if (item->kind == ITEM_FOLDER) {
        add_path_line(sender, "mkdir ", origin, "\n");
    } else if (item->kind == ITEM_LINK) {
        add_path_line(sender, "symlink ", origin, " ");
        quote_append(request, item->bytes);
        buffer_append_byte(request, '\n');
    } else {
        bool is_line = fits_put(item->bytes);
        add_path_line(sender, is_line ? "put " : "putn ", origin, " ");
        if (!is_line)
            buffer_printf(request, "%zu\n", item->bytes.size);
        buffer_append_slice(request, item->bytes);
    }
    return request->size < REQUEST_SIZE && !request->failed ? 0 : send_lines(sender);
}

static int attempt(struct sender *sender, bool exclusive)
{
    const char *folder = sender->load->address->folder;
    start_line(sender, "begin snapshot timeout 0", (struct origin){0});
    buffer_append_text(&sender->handle.request, exclusive ? " exclusive\n" : "\n");
    buffer_reset(&sender->path);
    buffer_append_text(&sender->path, folder);
    add_path_line(sender, "mkdir ", (struct origin){0}, "\n");
    buffer_append_byte(&sender->path, '/');
    sender->folder_size = sender->path.size;
    int error = load_each(sender->load, send_item, sender);
    if (error)
        return error;
    progress_wait(sender->load->progress, "committing");
    start_line(sender, "commit\n", (struct origin){0});
    error = send_lines(sender);
    if (error == -ENOTCONN || error == -ECONNABORTED || error == -EIO)
        message_print("that was the commit, so the table has either all rows or none");
    if (error == -ETIMEDOUT)
        message_print("the outcome is unknown, since the mount has lost etcd or its lease: the "
                      "table has either all rows or none; look on the primary");
    return error;
}

int load_through_batch(const struct load *load)
{
    struct sender sender = {.load = load};
    int error = batch_handle_open(&sender.handle, load->address->mount.point);
    if (error)
        return MESSAGE_FAIL(error, "cannot import into %s", load->address->given);
    error = -EBUSY;
    for (int count = 1; error == -EBUSY && count <= ATTEMPTS; count++)
        error = attempt(&sender, count == ATTEMPTS);
    if (error == -EBUSY)
        message_print("conflict, and no retries left; nothing was imported: %s",
                      buffer_text(&sender.reason));
    batch_handle_close(&sender.handle);
    buffer_free(&sender.path);
    buffer_free(&sender.reason);
    free(sender.origins);
    return error;
}
