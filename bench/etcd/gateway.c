#include "bench/etcd/gateway.h"

#include <stdlib.h>

#include "cli/rows/spelling.h"

/* The size of the reply that `text` starts with, or 0 if its end has not come yet. A chunked reply
 * ends with an empty chunk and its trailers, and compact JSON cannot look like that. */
static size_t size_of_reply(const char *text)
{
    static const char field[] = "\r\ncontent-length:";
    const char *end = strstr(text, "\r\n\r\n");
    if (!end)
        return 0;
    const char *length = strcasestr(text, field);
    if (length && length < end)
        return (size_t)(end + 4 - text) + strtoul(length + strlen(field), NULL, 10);
    const char *last_chunk = strstr(end, "\r\n0\r\n");
    end = last_chunk ? strstr(last_chunk, "\r\n\r\n") : NULL;
    return end ? (size_t)(end + 4 - text) : 0;
}

/* Takes `body` over. */
static int transact(struct etcd_link *link, struct buffer *body)
{
    buffer_printf(&link->request,
                  "POST /v3/kv/txn HTTP/1.1\r\nHost: %s\r\nContent-Length: %zu\r\n\r\n",
                  link->authority, body->size);
    buffer_append_slice(&link->request, buffer_slice(body));
    link->request.failed |= body->failed;
    buffer_free(body);
    buffer_reset(&link->received);
    int error = etcd_link_send(link);
    size_t size = 0;
    while (!error && !size) {
        error = etcd_link_await(link, link->received.size + 1);
        size = size_of_reply(buffer_text(&link->received));
    }
    if (!error)
        error = etcd_link_await(link, size);
    return error || strstr(buffer_text(&link->received), "\"succeeded\":true") ? error : -EPROTO;
}

static void append_operation(struct buffer *body, const char *kind, struct slice key,
                             const char *field, struct slice value)
{
    buffer_printf(body, "%s{\"%s\":{\"key\":\"", body->size ? "," : "{\"success\":[", kind);
    spelling_append_base64(body, key);
    buffer_printf(body, "\",\"%s\":\"", field);
    spelling_append_base64(body, value);
    buffer_append_text(body, "\"}}");
}

int gateway_put(struct etcd_link *link, const struct etcd_put *puts, size_t count)
{
    struct buffer body = {0};
    for (size_t i = 0; i < count; i++)
        append_operation(&body, "request_put", puts[i].key, "value", puts[i].value);
    buffer_append_text(&body, "]}");
    return transact(link, &body);
}

int gateway_delete(struct etcd_link *link, struct slice first, struct slice end)
{
    struct buffer body = {0};
    append_operation(&body, "request_delete_range", first, "range_end", end);
    buffer_append_text(&body, "]}");
    return transact(link, &body);
}
