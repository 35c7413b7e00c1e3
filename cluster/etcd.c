#include "cluster/etcd.h"

#include <resolv.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"

#define ROUND_PAUSE (50 * MILLISECOND)
#define RECLAIM_PATIENCE (30 * SECOND)

/* The status codes of gRPC. */
enum {
    CODE_INVALID = 3,
    CODE_NOT_FOUND = 5,
    CODE_DENIED = 7,
    CODE_EXHAUSTED = 8,
    CODE_OUT_OF_RANGE = 11,
    CODE_UNAUTHENTICATED = 16,
    HTTP_OK = 200,
};

int etcd_open(struct etcd *etcd, struct etcd_site *site, const _Atomic bool *cancelled)
{
    *etcd = (struct etcd){.site = site, .cancelled = cancelled};
    return http_open(&site->tls, cancelled, &site->reporter, &etcd->http);
}

void etcd_close(struct etcd *etcd)
{
    http_close(etcd->http);
    buffer_free(&etcd->reply);
    etcd->http = NULL;
}

uint64_t etcd_number(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? strtoull(text, NULL, 10) : 0;
}

json_t *etcd_bytes(struct slice bytes)
{
    size_t room = 4 * divide_up(bytes.size, 3) + 1;
    char *text = malloc(room);
    json_t *string = text && b64_ntop(bytes.data, bytes.size, text, room) >= 0
                         ? json_stringn_nocheck(text, room - 1)
                         : NULL;
    free(text);
    return string;
}

json_t *etcd_key(const struct etcd *etcd, const char *key)
{
    char whole[ETCD_PREFIX_MAX + ETCD_KEY_MAX];
    snprintf(whole, sizeof whole, "%s%s", etcd->site->prefix, key);
    return etcd_bytes(slice_text(whole));
}

static int blame(struct etcd *etcd, size_t endpoint, int error, const char *reason)
{
    const char *url = etcd->site->urls[endpoint];
    /* Under TLS 1.3 the server refuses a client after the handshake, and its alert may get lost. */
    bool may_be_refused = error == -ECONNRESET && strncmp(url, "https:", strlen("https:")) == 0;
    /* Silence says less than whatever went wrong before it in the same call. */
    if (error != -ETIMEDOUT || !etcd->failure[0])
        snprintf(etcd->failure, sizeof etcd->failure, "%s: %.*s%s", url,
                 (int)strcspn(reason, "\r\n"), reason,
                 may_be_refused
                     ? "; if it wants a client certificate, check etcd_cert= and etcd_key="
                     : "");
    return error;
}

static int send_to(struct etcd *etcd, size_t endpoint, const char *path,
                   struct http_request request)
{
    struct buffer url = {0};
    buffer_printf(&url, "%s/%s%s", etcd->site->urls[endpoint], request.body ? "v3/" : "", path);
    request.url = buffer_text(&url);
    int status = buffer_status(&url) ? -ENOMEM : http_send(etcd->http, &request, &etcd->reply);
    buffer_free(&url);
    return status < 0 ? blame(etcd, endpoint, status, http_failure(etcd->http)) : status;
}

/* -EAGAIN stands for whatever another endpoint, or another moment, may not say. */
static int refusal(struct etcd *etcd, size_t endpoint, const json_t *answer)
{
    const char *message = json_string_value(json_object_get(answer, "message"));
    if (!message)
        return blame(etcd, endpoint, -EAGAIN, "the answer is not that of an etcd that works");
    switch (json_integer_value(json_object_get(answer, "code"))) {
    case CODE_NOT_FOUND:
        return blame(etcd, endpoint, strstr(message, "lease") ? -ESRCH : -EAGAIN, message);
    case CODE_EXHAUSTED:
        if (!strstr(message, "database space"))
            return blame(etcd, endpoint, -EAGAIN, message);
        etcd->site->is_full = true;
        return blame(etcd, endpoint, -ENOSPC, message);
    case CODE_INVALID:
    case CODE_DENIED:
    case CODE_OUT_OF_RANGE:
    case CODE_UNAUTHENTICATED:
        return blame(etcd, endpoint, -EPROTO, message);
    default:
        return blame(etcd, endpoint, -EAGAIN, message);
    }
}

static int try_endpoint(struct etcd *etcd, size_t endpoint, const char *path,
                        struct http_request request, json_t **answer)
{
    int status = send_to(etcd, endpoint, path, request);
    if (status < 0)
        return status == -ECANCELED || status == -ENOMEM ? status : -EAGAIN;
    json_t *parsed = json_loadb((const char *)etcd->reply.data, etcd->reply.size, 0, NULL);
    /* What is a stream in gRPC comes wrapped, and fails under a status of success. */
    json_t *result = json_object_get(parsed, "result");
    result = result ? result : parsed;
    bool is_good = status == HTTP_OK && json_is_object(result) && !json_object_get(result, "error");
    int error = is_good ? 0 : refusal(etcd, endpoint, parsed);
    if (is_good && answer)
        *answer = json_incref(result);
    json_decref(parsed);
    return error;
}

/* Each round is twice as patient as the last, in case etcd is only slow. */
static int try_all(struct etcd *etcd, const char *path, const char *body, uint64_t deadline,
                   json_t **answer)
{
    struct etcd_site *site = etcd->site;
    uint64_t patience = site->patience;
    etcd->failure[0] = '\0';
    for (size_t attempt = 1;; attempt++) {
        size_t endpoint = site->current;
        uint64_t now = clock_steady(), left = max_u64(deadline, now) - now;
        if (left == 0 || *etcd->cancelled)
            return left ? -ECANCELED : blame(etcd, endpoint, -ETIMEDOUT, "no answer");
        struct http_request request = {.body = body, .patience = min_u64(patience, left)};
        int error = try_endpoint(etcd, endpoint, path, request, answer);
        if (error != -EAGAIN)
            return error;
        atomic_compare_exchange_strong(&site->current, &endpoint, (endpoint + 1) % site->url_count);
        if (attempt % site->url_count == 0) {
            patience = min_u64(2 * patience, left);
            usleep(ROUND_PAUSE / MICROSECOND);
        }
    }
}

static char *to_text(json_t *request)
{
    char *body = request ? json_dumps(request, JSON_COMPACT) : NULL;
    json_decref(request);
    return body;
}

int etcd_call(struct etcd *etcd, const char *path, json_t *request, uint64_t deadline,
              json_t **answer)
{
    char *body = to_text(request);
    int error = body ? try_all(etcd, path, body, deadline, answer) : -ENOMEM;
    free(body);
    return error;
}

int etcd_grant(struct etcd *etcd, uint64_t deadline, uint64_t *seconds, uint64_t *lease)
{
    json_t *answer = NULL;
    int error = etcd_call(etcd, "lease/grant", json_pack("{sI}", "TTL", (json_int_t)*seconds),
                          deadline, &answer);
    *seconds = etcd_number(answer, "TTL");
    *lease = etcd_number(answer, "ID");
    json_decref(answer);
    return error;
}

int etcd_renew(struct etcd *etcd, uint64_t lease, uint64_t deadline, uint64_t *seconds)
{
    json_t *answer = NULL;
    int error = etcd_call(etcd, "lease/keepalive", json_pack("{sI}", "ID", (json_int_t)lease),
                          deadline, &answer);
    *seconds = etcd_number(answer, "TTL");
    json_decref(answer);
    return error ? error : *seconds ? 0 : -ESRCH;
}

/* If this fails, the lease runs out. */
void etcd_revoke(struct etcd *etcd, uint64_t lease, uint64_t deadline)
{
    UNUSED int error =
        etcd_call(etcd, "lease/revoke", json_pack("{sI}", "ID", (json_int_t)lease), deadline, NULL);
}

/* The first line says that the watch has begun. Any other tells of a change, or of its end. */
static bool has_news(struct slice reply)
{
    const uint8_t *newline = reply.size ? memchr(reply.data, '\n', reply.size) : NULL;
    return newline && newline + 1 < reply.data + reply.size;
}

void etcd_await(struct etcd *etcd, const char *key, const char *end, uint64_t revision,
                uint64_t patience)
{
    char *body =
        to_text(json_pack("{s{sososI}}", "create_request", "key", etcd_key(etcd, key), "range_end",
                          etcd_key(etcd, end), "start_revision", (json_int_t)revision + 1));
    if (body)
        send_to(etcd, etcd->site->current, "watch",
                (struct http_request){.body = body, .patience = patience, .is_enough = has_news});
    free(body);
}

/* Somebody else may have compacted further, and the next time makes up for any other failure. */
void etcd_compact(struct etcd *etcd, uint64_t revision, uint64_t deadline)
{
    UNUSED int error = etcd_call(
        etcd, "kv/compaction", json_pack("{sI}", "revision", (json_int_t)revision), deadline, NULL);
}

int etcd_quota(struct etcd *etcd, uint64_t *quota)
{
    static const char line_start[] = "\netcd_server_quota_backend_bytes ";
    struct http_request request = {.patience = 2 * etcd->site->patience};
    if (send_to(etcd, etcd->site->current, "metrics", request) < 0)
        return -ETIMEDOUT;
    const char *line = strstr(buffer_text(&etcd->reply), line_start);
    double bytes = line ? strtod(line + strlen(line_start), NULL) : 0;
    *quota = bytes > 0 && bytes < (double)INT64_MAX ? (uint64_t)bytes : 0;
    return 0;
}

static int compact_all(struct etcd *etcd, uint64_t deadline)
{
    json_t *answer = NULL;
    int error = etcd_call(etcd, "kv/range", json_pack("{so}", "key", etcd_key(etcd, "")), deadline,
                          &answer);
    json_int_t revision = (json_int_t)etcd_number(json_object_get(answer, "header"), "revision");
    json_decref(answer);
    if (!error)
        error =
            etcd_call(etcd, "kv/compaction",
                      json_pack("{sIsb}", "revision", revision, "physical", true), deadline, NULL);
    return error == -EPROTO ? 0 : error;
}

static int post_once(struct etcd *etcd, size_t endpoint, const char *path, const char *body,
                     uint64_t patience)
{
    return send_to(etcd, endpoint, path, (struct http_request){.body = body, .patience = patience});
}

/* The quota is on the file's size, which only defragmenting brings down. */
int etcd_reclaim(struct etcd *etcd)
{
    int error = compact_all(etcd, clock_steady() + RECLAIM_PATIENCE);
    if (error)
        return error;
    for (size_t endpoint = 0; endpoint < etcd->site->url_count; endpoint++) {
        if (post_once(etcd, endpoint, "maintenance/status", "{}", etcd->site->patience) == HTTP_OK)
            post_once(etcd, endpoint, "maintenance/defragment", "{}", RECLAIM_PATIENCE);
    }
    uint64_t deadline = clock_steady() + RECLAIM_PATIENCE;
    json_t *answer = NULL;
    error = etcd_call(etcd, "maintenance/alarm", json_object(), deadline, &answer);
    json_t *alarms = json_object_get(answer, "alarms");
    for (size_t i = 0; !error && i < json_array_size(alarms); i++) {
        json_t *alarm = json_array_get(alarms, i);
        const char *kind = json_string_value(json_object_get(alarm, "alarm"));
        if (kind && strcmp(kind, "NOSPACE") == 0)
            error = etcd_call(etcd, "maintenance/alarm",
                              json_pack("{sssssO}", "action", "DEACTIVATE", "alarm", kind,
                                        "memberID", json_object_get(alarm, "memberID")),
                              deadline, NULL);
    }
    json_decref(answer);
    return error;
}
