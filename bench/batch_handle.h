/* An open `.batch`: sends lines with one write(), and hands out their replies. Nothing prints. */
#pragma once

#include "base/buffer.h"

struct batch_handle {
    int fd;
    struct buffer request; /* the caller appends lines to this */
    struct buffer received;
    struct slice replies; /* the part of `received` not yet handed out */
};

MUST_CHECK int batch_handle_open(struct batch_handle *handle, const char *point);
void batch_handle_close(struct batch_handle *handle);

/* Sends and empties the request, and fetches all replies, also if the write fails. They are valid
 * until the next exchange. */
MUST_CHECK int batch_handle_exchange(struct batch_handle *handle);

/* Each takes the next part of the replies, or returns -EBADMSG if that is something else. */
MUST_CHECK int batch_handle_take_line(struct batch_handle *handle, struct slice *line);
MUST_CHECK int batch_handle_take_bytes(struct batch_handle *handle, size_t count,
                                       struct slice *bytes);
/* The line `ok N`. */
MUST_CHECK int batch_handle_take_count(struct batch_handle *handle, size_t *count);

/* Takes `text` if the replies go on with it. */
bool batch_handle_accept(struct batch_handle *handle, const char *text);

/* Takes a reply `error ENAME reason` and returns the reason; an empty one if it is another. */
struct slice batch_handle_take_reason(struct batch_handle *handle);

/* Skips to the first `error` reply and returns that line; an empty one if there is none. */
struct slice batch_handle_find_error(struct batch_handle *handle);
