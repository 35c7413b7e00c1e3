/* A commit that waits to go to etcd. A large one stays in the store's files meanwhile. */
#pragma once

#include "base/list.h"
#include "engines/spill/spill.h"
#include "feed/feed_format.h"
#include "txn/outlet.h"

struct parcel {
    struct list link;
    hot_time anchor;
    uint64_t serial;
    struct spill spill;
    struct feed_stream body; /* open, since the feed may remove it as too old */
    uint64_t body_size;
    struct buffer pieces; /* those that follow the spill's and the body's */
};

/* Gets the next bytes of the stream, and returns 0 or an error. */
typedef int parcel_sink(void *context, struct slice bytes);

/* `home` is the bulk engine's. */
MUST_CHECK int parcel_wrap(const struct shipment *shipment, struct engine_home home,
                           struct parcel **out);
/* Accepts NULL. */
void parcel_free(struct parcel *parcel);

/* Whether `pieces` is all of it, and fits a packet. */
bool parcel_is_small(const struct parcel *parcel);
/* Gives its pieces, as in packet.h. Only once. */
MUST_CHECK int parcel_pour(struct parcel *parcel, parcel_sink *sink, void *context);
