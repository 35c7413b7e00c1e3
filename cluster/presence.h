/* A member's lease, and its report of itself. A thread keeps both up to date in etcd, so that
 * neither waits for a commit or a checkpoint. Thread-safe. */
#pragma once

#include "base/clock.h"
#include "cluster/census.h"

/* A zeroed struct has not started. */
struct presence {
    struct etcd etcd;
    struct identity identity;
    uint64_t member;
    uint64_t lease_seconds;
    struct slice label;
    pthread_t thread;
    bool started;
    _Atomic bool stopping;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t changed;
    uint64_t lease;      /* 0 while it has none */
    uint64_t good_until; /* by clock_steady(); etcd keeps the lease at least as long */
    struct member_report report;
    bool is_urgent;
    bool is_misquoted; /* etcd was seen to have another report */
};

/* `label` must outlast it. */
MUST_CHECK int presence_start(struct presence *presence, struct etcd_site *site,
                              struct identity identity, uint64_t member, uint64_t lease_seconds,
                              struct slice label);
/* Sends the last report and ends the lease, unless etcd is slow to answer. */
void presence_stop(struct presence *presence);

/* Nothing is sent before the first call. A change of what it asks for is sent at once. */
void presence_report(struct presence *presence, struct member_report report);
/* Takes what etcd has of the member, or NULL. A request that came late may have outdated that. */
void presence_verify(struct presence *presence, const struct member *known);
/* The lease, if it is certain to be alive now; or 0. */
uint64_t presence_lease(struct presence *presence);
uint64_t presence_good_until(struct presence *presence);
