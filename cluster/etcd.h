/* A client of etcd's JSON gateway.
 *
 * A call goes from endpoint to endpoint until one answers or its deadline passes. So etcd may apply
 * a request twice, or long after the call has failed, and every request must be safe against both.
 *
 * Errors: -ETIMEDOUT, -ECANCELED, -ENOMEM; -ENOSPC while etcd is over its quota, which may have
 * applied the request all the same; -ESRCH for a lease that has ended; -EPROTO for any other
 * refusal. Deadlines are by clock_steady(). One thread at a time may use a client. */
#pragma once

#include <jansson.h>

#include "cluster/http.h"

enum {
    ETCD_ENDPOINTS_MAX = 16,
    ETCD_KEY_MAX = 64, /* without the prefix, with a NUL */
    ETCD_PREFIX_MAX = 96,
};

/* What all clients of one etcd share. It must outlast them. */
struct etcd_site {
    const char *urls[ETCD_ENDPOINTS_MAX];
    size_t url_count;
    struct http_tls tls;
    char prefix[ETCD_PREFIX_MAX]; /* goes before every key */
    uint64_t patience;            /* with an endpoint, before the next is tried */
    struct reporter reporter;
    _Atomic size_t current; /* the endpoint to try first */
    _Atomic bool is_full;   /* set at each -ENOSPC */
};

struct etcd {
    struct etcd_site *site;
    struct http *http;
    const _Atomic bool *cancelled;
    struct buffer reply;
    char failure[512]; /* why the last call failed, in words */
};

/* Call etcd_close() afterwards, whatever this returns. */
MUST_CHECK int etcd_open(struct etcd *etcd, struct etcd_site *site, const _Atomic bool *cancelled);
void etcd_close(struct etcd *etcd);

/* Posts `request` to a path under /v3/, and takes it over; NULL counts as a lack of memory.
 * `answer` may be NULL. */
MUST_CHECK int etcd_call(struct etcd *etcd, const char *path, json_t *request, uint64_t deadline,
                         json_t **answer);
/* The gateway gives 64-bit numbers as text, and leaves out those that are 0. */
uint64_t etcd_number(const json_t *object, const char *name);
/* Bytes as the gateway takes them. NULL without memory. */
json_t *etcd_bytes(struct slice bytes);
json_t *etcd_key(const struct etcd *etcd, const char *key);

/* These two give the seconds for which the lease now lasts. */
MUST_CHECK int etcd_grant(struct etcd *etcd, uint64_t deadline, uint64_t *seconds, uint64_t *lease);
MUST_CHECK int etcd_renew(struct etcd *etcd, uint64_t lease, uint64_t deadline, uint64_t *seconds);
void etcd_revoke(struct etcd *etcd, uint64_t lease, uint64_t deadline);

/* Waits until a key from `key` up to `end` changes after `revision`, but may return at any time. */
void etcd_await(struct etcd *etcd, const char *key, const char *end, uint64_t revision,
                uint64_t patience);

/* Lets etcd drop its history before `revision`. That applies to all its keys. */
void etcd_compact(struct etcd *etcd, uint64_t revision, uint64_t deadline);
/* Gives the bytes that etcd's database may have, or 0 if its answer does not say. */
MUST_CHECK int etcd_quota(struct etcd *etcd, uint64_t *quota);
/* Compacts, has each endpoint shrink its file, and ends the alarm of a full database. */
MUST_CHECK int etcd_reclaim(struct etcd *etcd);
