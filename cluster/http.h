/* One HTTP or HTTPS connection at a time, kept open between requests. libcurl is loaded when the
 * first is opened, so that a mount without a cluster pays nothing for it and its many libraries.
 *
 * One thread at a time may use a client. */
#pragma once

#include "base/buffer.h"
#include "base/report.h"

struct http;

/* Paths of PEM files, each of which may be empty. */
struct http_tls {
    const char *ca;
    const char *certificate;
    const char *key;
};

struct http_request {
    const char *url;
    const char *body;  /* JSON to post, or NULL to get */
    uint64_t patience; /* how long the server may stay silent */
    /* If set, ends a reply that would go on for ever, once it says that enough has come. */
    bool (*is_enough)(struct slice reply);
};

/* Once `*cancelled` is true, requests end within moments. Reports why libcurl cannot be had. */
MUST_CHECK int http_open(const struct http_tls *tls, const _Atomic bool *cancelled,
                         const struct reporter *reporter, struct http **out);
/* Accepts NULL. */
void http_close(struct http *http);

/* Puts the body in `reply`, and returns the HTTP status. Or returns -ETIMEDOUT, -ECANCELED,
 * -ENOMEM, -ECONNRESET if the server hung up, or -ECONNABORTED; none of which says whether the
 * server has acted. */
MUST_CHECK int http_send(struct http *http, const struct http_request *request,
                         struct buffer *reply);
/* Why the last request failed, in words. */
const char *http_failure(const struct http *http);
