/* etcd's own protocol: as much of gRPC, HTTP/2 and protobuf as one small transaction at a time
 * needs. */
#pragma once

#include "bench/etcd/link.h"

/* Zeroed for a new link. */
struct grpc {
    uint32_t stream;     /* the last one used */
    uint32_t unreported; /* bytes that were received and not yet given back to etcd's window */
};

/* In one transaction, of less than 16 KiB. Returns -EPROTO if etcd refuses. Does not print. */
MUST_CHECK int grpc_put(struct grpc *grpc, struct etcd_link *link, const struct etcd_put *puts,
                        size_t count);
