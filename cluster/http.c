#include "cluster/http.h"

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"

#define LIBRARY "libcurl.so.4"
#define REPLY_MAX (64 * MIB)

enum {
    POLL_MILLISECONDS = 20,
};

#define CURL_FUNCTIONS(EACH) \
    EACH(global_init)        \
    EACH(easy_init)          \
    EACH(easy_setopt)        \
    EACH(easy_getinfo)       \
    EACH(easy_strerror)      \
    EACH(easy_cleanup)       \
    EACH(multi_init)         \
    EACH(multi_add_handle)   \
    EACH(multi_perform)      \
    EACH(multi_poll)         \
    EACH(multi_info_read)    \
    EACH(multi_remove_handle) EACH(multi_cleanup) EACH(slist_append) EACH(slist_free_all)

struct curl_functions {
// NOLINTNEXTLINE(bugprone-macro-parentheses): a declaration
#define DECLARE(name) __typeof__(curl_##name) *name;
    CURL_FUNCTIONS(DECLARE)
};

struct http {
    struct curl_functions curl;
    CURL *easy;
    CURLM *multi;
    struct curl_slist *headers;
    const _Atomic bool *cancelled;
    char failure[CURL_ERROR_SIZE];

    /* Of the request in progress. */
    struct buffer *reply;
    curl_off_t moved; /* bytes, in both directions */
    uint64_t moved_at;
};

/* The library stays loaded, since its TLS library cannot be unloaded safely. */
static int load(struct curl_functions *curl, const struct reporter *reporter)
{
    void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
    bool whole = library;
#define FIND(name) whole = whole && (curl->name = dlsym(library, "curl_" #name));
    CURL_FUNCTIONS(FIND)
    if (whole)
        return curl->global_init(CURL_GLOBAL_DEFAULT) ? -ENOMEM : 0;
    report(reporter, REPORT_ERROR,
           "a cluster needs " LIBRARY " (%s). On Debian: apt-get install libcurl4", dlerror());
    return -ELIBACC;
}

static size_t take_bytes(char *bytes, UNUSED size_t one, size_t size, void *context)
{
    struct http *http = context;
    if (http->reply->size + size > REPLY_MAX)
        return 0;
    buffer_append(http->reply, bytes, size);
    return buffer_status(http->reply) ? 0 : size;
}

static int note_progress(void *context, UNUSED curl_off_t to_receive, curl_off_t received,
                         UNUSED curl_off_t to_send, curl_off_t sent)
{
    struct http *http = context;
    if (received + sent != http->moved)
        http->moved_at = clock_steady();
    http->moved = received + sent;
    return 0;
}

#define SET(option, value) http->curl.easy_setopt(http->easy, CURLOPT_##option, value)

/* It talks to the given URL alone: no proxy from the environment, and no redirection. */
static bool configure(struct http *http, const struct http_tls *tls)
{
    /* Else libcurl asks before it sends a large body, which costs a round trip. */
    http->headers = http->curl.slist_append(NULL, "Expect:");
    return http->headers &&
           http->curl.slist_append(http->headers, "Content-Type: application/json") &&
           !(SET(HTTPHEADER, http->headers) || SET(PROXY, "") || SET(NOSIGNAL, 1L) ||
             SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) || SET(ERRORBUFFER, http->failure) ||
             SET(WRITEFUNCTION, take_bytes) || SET(WRITEDATA, http) || SET(NOPROGRESS, 0L) ||
             SET(XFERINFOFUNCTION, note_progress) || SET(XFERINFODATA, http) ||
             (tls->ca[0] && (SET(CAINFO, tls->ca) || SET(CAPATH, NULL))) ||
             (tls->certificate[0] && SET(SSLCERT, tls->certificate)) ||
             (tls->key[0] && SET(SSLKEY, tls->key)));
}

int http_open(const struct http_tls *tls, const _Atomic bool *cancelled,
              const struct reporter *reporter, struct http **out)
{
    struct http *http = calloc(1, sizeof *http);
    int error = http ? load(&http->curl, reporter) : -ENOMEM;
    if (error) {
        free(http);
        return error;
    }
    http->cancelled = cancelled;
    http->easy = http->curl.easy_init();
    http->multi = http->curl.multi_init();
    if (!http->easy || !http->multi || !configure(http, tls)) {
        http_close(http);
        return -ENOMEM;
    }
    *out = http;
    return 0;
}

void http_close(struct http *http)
{
    if (!http)
        return;
    http->curl.easy_cleanup(http->easy);
    http->curl.multi_cleanup(http->multi);
    http->curl.slist_free_all(http->headers);
    free(http);
}

static int fail(struct http *http, int error, const char *reason)
{
    if (!http->failure[0])
        snprintf(http->failure, sizeof http->failure, "%s", reason);
    return error;
}

static int outcome(struct http *http)
{
    int queued;
    const CURLMsg *message = http->curl.multi_info_read(http->multi, &queued);
    CURLcode code = message ? message->data.result : CURLE_RECV_ERROR;
    if (code == CURLE_OK)
        return 0;
    bool hung_up =
        code == CURLE_SEND_ERROR || code == CURLE_RECV_ERROR || code == CURLE_GOT_NOTHING;
    return fail(http, hung_up ? -ECONNRESET : -ECONNABORTED, http->curl.easy_strerror(code));
}

static int transfer(struct http *http, const struct http_request *request)
{
    for (;;) {
        int running = 0;
        if (http->curl.multi_perform(http->multi, &running))
            return fail(http, -ENOMEM, "libcurl has failed");
        if (!running)
            return outcome(http);
        if (request->is_enough && request->is_enough(buffer_slice(http->reply)))
            return 0;
        if (*http->cancelled)
            return fail(http, -ECANCELED, "the daemon is stopping");
        if (clock_steady() - http->moved_at >= request->patience)
            return fail(http, -ETIMEDOUT, "no answer");
        http->curl.multi_poll(http->multi, NULL, 0, POLL_MILLISECONDS, NULL);
    }
}

int http_send(struct http *http, const struct http_request *request, struct buffer *reply)
{
    buffer_reset(reply);
    http->reply = reply;
    http->failure[0] = '\0';
    http->moved = 0;
    http->moved_at = clock_steady();
    if (SET(URL, request->url) ||
        (request->body ? SET(POSTFIELDS, request->body) : SET(HTTPGET, 1L)) ||
        http->curl.multi_add_handle(http->multi, http->easy))
        return fail(http, -ENOMEM, "libcurl has failed");
    int error = transfer(http, request);
    long status = 0;
    http->curl.easy_getinfo(http->easy, CURLINFO_RESPONSE_CODE, &status);
    http->curl.multi_remove_handle(http->multi, http->easy);
    return error ? error : (int)status;
}

const char *http_failure(const struct http *http)
{
    return http->failure;
}
