/* One kept-open TCP connection to etcd, without TLS. The benchmark's clients share their cores with
 * etcd, so they use no library: a request costs one write, and a reply about one read. No call
 * prints. */
#pragma once

#include "base/buffer.h"

struct etcd_link {
    int fd;
    char authority[288];    /* HOST:PORT */
    struct buffer request;  /* for the next etcd_link_send() */
    struct buffer received; /* and not yet consumed */
};

struct etcd_put {
    struct slice key;
    struct slice value;
};

/* Whether it has the form http://HOST:PORT. */
bool etcd_link_is_url(const char *url);

/* Leaves nothing to close if it fails. */
MUST_CHECK int etcd_link_open(struct etcd_link *link, const char *url);
void etcd_link_close(struct etcd_link *link);

MUST_CHECK int etcd_link_send(struct etcd_link *link);

/* Waits until `received` has at least `size` bytes. Gives -ETIMEDOUT after half a minute. */
MUST_CHECK int etcd_link_await(struct etcd_link *link, size_t size);
