/* etcd's JSON gateway, over HTTP/1.1. Each call returns -EPROTO if etcd refuses. None prints. */
#pragma once

#include "bench/etcd/link.h"

/* In one transaction. */
MUST_CHECK int gateway_put(struct etcd_link *link, const struct etcd_put *puts, size_t count);

/* Deletes the keys from `first` to before `end`. */
MUST_CHECK int gateway_delete(struct etcd_link *link, struct slice first, struct slice end);
