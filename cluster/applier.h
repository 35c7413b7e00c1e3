/* Turns packets into commits of a replica's store. One thread at a time may use an applier. */
#pragma once

#include "cluster/packet.h"
#include "txn/arrival.h"

struct applier {
    struct arrival arrival;
    struct buffer rest; /* the start of a piece */
    uint64_t anchor;    /* of the commit that the next piece belongs to */
    struct packet_id next;
};

/* It wants the store's next commit. */
void applier_init(struct applier *applier, struct manager *manager);
/* Drops the parts of a commit that it has taken, and holds nothing of the store any more. */
void applier_rewind(struct applier *applier);

/* Takes the first packet from `next` on, and skips the commits in it that the store has. Returns
 * -EBADMSG if the packet does not fit there or makes no sense. After any error it has rewound. */
MUST_CHECK int applier_take(struct applier *applier, const struct packet *packet);
