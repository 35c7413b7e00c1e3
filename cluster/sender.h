/* A primary's outlet. Its thread sends each group to etcd while the committer writes the logs.
 *
 * A packet goes in one transaction, which compares the owner and the head, and moves the head. So a
 * repeated or late request does nothing, and the head tells whether an earlier attempt got through.
 * One packet is under way at a time. Once one cannot be learned to have arrived, the sender gives
 * up for the rest of the term. */
#pragma once

#include "cluster/parcel.h"
#include "cluster/presence.h"

struct sender {
    struct outlet outlet;
    struct etcd etcd;
    struct presence *presence;
    struct engine_home home;
    uint64_t lease;
    pthread_t thread;
    bool started;
    _Atomic bool stopping;
    struct buffer stream; /* these two are the thread's */
    struct buffer packet;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t work;
    pthread_cond_t progress;
    struct list parcels;
    uint64_t sealed;  /* the commits up to here are to be sent */
    uint64_t written; /* and those up to here are in the store's logs */
    struct log_head head;
    uint64_t serial;    /* as of the head */
    uint64_t bytes_max; /* it waits while the head's are above this */
    bool is_unattended; /* nobody will raise that, so it gives up instead */
    int failure;
};

struct sender_state {
    struct log_head head;
    uint64_t written;
    uint64_t serial;
    int failure;
};

/* For the term in `head`, which was won under `lease`. `home` is the bulk engine's. Call
 * sender_stop() afterwards, whatever this returns. */
MUST_CHECK int sender_start(struct sender *sender, struct presence *presence, uint64_t lease,
                            struct etcd_site *site, struct engine_home home, struct log_head head,
                            uint64_t serial);
/* Drops what is not sent. A committer that still calls the outlet is told of doubt. */
void sender_stop(struct sender *sender);

struct sender_state sender_state(struct sender *sender);
void sender_allow(struct sender *sender, uint64_t bytes_max);
void sender_leave_unattended(struct sender *sender);
/* Makes the commits that are not accepted yet doubtful, at once. */
void sender_give_up(struct sender *sender, int error);
