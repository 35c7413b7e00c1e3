/* A cluster's log in memory, as the outlet of a store without threads. It cuts commits into far
 * smaller packets than etcd gets, and can fall silent in the middle of a group. */
#pragma once

#include "cluster/packet.h"
#include "cluster/parcel.h"
#include "tests/unit/support/fixture.h"

enum {
    FAKE_CLUSTER_ID = 77,
};

struct fake_packet {
    struct packet_id id;
    struct buffer bytes;
};

struct fake_log {
    struct outlet outlet;
    struct manager *manager;
    uint64_t random;
    struct list parcels;
    bool falls_silent; /* in the next group, of which it takes any number of packets first */
    bool is_silent;

    uint64_t head; /* the last whole commit */
    struct fake_packet *packets;
    size_t count;
    size_t capacity;
    uint64_t large_commits; /* with runs, or with a note's body */
};

/* Starts a term: the store has every commit of the log, and its next ones go there. */
void fake_log_attach(struct fake_log *log, struct manager *manager);
/* Ends it, and drops the parts of an unfinished commit. Call it before the store is shut. */
void fake_log_detach(struct fake_log *log);
void fake_log_free(struct fake_log *log);

/* The first packet from that id on, or NULL. */
const struct fake_packet *fake_log_find(const struct fake_log *log, struct packet_id from);
