/* What the source files of a member share. All of it is the member's thread's, unless it says
 * otherwise; before that thread starts and after it ends, it is the caller's. */
#pragma once

#include "cluster/applier.h"
#include "cluster/cluster.h"
#include "cluster/donor.h"
#include "cluster/membership.h"
#include "cluster/sender.h"
#include "cluster/trimmer.h"

struct cluster {
    struct cluster_setup setup;
    struct io *io;
    struct store *store; /* NULL until a new member has its copy */
    struct manager *manager;
    const struct cluster_host *host; /* NULL until it starts */
    char *url_texts;
    struct buffer label;
    struct etcd_site site;
    struct etcd etcd;
    struct membership membership;
    struct presence presence;
    pthread_t thread;
    bool started;
    _Atomic bool stopping;
    int trouble; /* the error that was reported last, while it lasts */
    uint64_t reclaim_after;

    /* As a replica. */
    struct applier applier;
    uint64_t vacant_since; /* when it first saw no primary */
    unsigned empty_fetches;

    /* As the primary. */
    struct sender sender;
    struct trimmer trimmer;
    struct donor donor;
    unsigned quota_tries;
    uint64_t leaving_since; /* when a handover began */

    /* Others read these. */
    _Atomic uint64_t led_lease; /* 0 unless it leads */
    _Atomic bool is_connected;
    _Atomic uint64_t copies;
    _Atomic uint64_t rollbacks;

    pthread_mutex_t mutex; /* guards the rest; the member's thread reads `census` without it */
    pthread_cond_t changed;
    struct census census; /* the last */
    struct member_report report;
    bool is_caught_up;
    unsigned promotions; /* callers that wait for it to lead */
    uint64_t takeovers;
};

static inline uint64_t cluster_lease_time(const struct cluster *cluster)
{
    return cluster->setup.options.lease_seconds * SECOND;
}

/* Whether it leads under a lease that is certain to be alive. Thread-safe. */
static inline bool cluster_leads(struct cluster *cluster)
{
    uint64_t lease = cluster->led_lease;
    return lease && lease == presence_lease(&cluster->presence);
}

/* For a request that is simply made again if it fails. */
static inline uint64_t cluster_deadline(const struct cluster *cluster)
{
    return clock_steady() + 3 * cluster->site.patience;
}

/* cluster.c */
/* Ends early if the member stops. */
void cluster_pause(struct cluster *cluster, uint64_t time);
/* Reports the error unless that was the last to be reported, and returns it. */
PRINTF_LIKE(3, 4) int cluster_complain(struct cluster *cluster, int error, const char *format, ...);
/* Durably notes a term in the membership, and whether this member leads it. */
MUST_CHECK int cluster_enter_term(struct cluster *cluster, struct log_head head, bool leads);
/* Likewise, that the logs hold nothing that etcd lacks. */
MUST_CHECK int cluster_close_term(struct cluster *cluster);
/* Tells the others how far it is. It adds whether it wants to lead. */
void cluster_report(struct cluster *cluster, struct member_report report);
/* Needs the mutex: does that again, after `promotions` or `is_caught_up` has changed. */
void cluster_report_wish(struct cluster *cluster);
/* Shuts the store, calls `change` if it is given, and recovers the store, all while the host keeps
 * off it. A new member's store is opened this way too. */
MUST_CHECK int cluster_replace_store(struct cluster *cluster,
                                     int (*change)(struct cluster *cluster),
                                     uint64_t first_dropped);

/* inquiry.c */
/* Commits a transaction that reads the census in either branch, and takes that over. Complains of
 * every failure; -ESTALE is for an etcd that has another cluster under the name, or none. Call
 * etcd_result_free() afterwards in any case. */
MUST_CHECK int cluster_inquire(struct cluster *cluster, struct etcd_txn *txn, uint64_t deadline,
                               struct etcd_result *result);
/* The same, for just the census. */
MUST_CHECK int cluster_take_census(struct cluster *cluster, uint64_t deadline);
/* The census, and some packets from `from` on. */
MUST_CHECK int cluster_fetch(struct cluster *cluster, struct packet_id from,
                             struct etcd_result *result);
/* Ends that term of this member if it is still going on, and takes the census. */
MUST_CHECK int cluster_resign(struct cluster *cluster, uint64_t term, uint64_t deadline);
/* By the census: checks that the membership's term is one of the cluster's, and that it went at
 * least to `anchor`. Gives its last commit. */
MUST_CHECK int cluster_check_history(struct cluster *cluster, uint64_t anchor, uint64_t *end);
/* Ends the term that the membership names, and finds its first commit that etcd did not accept. */
MUST_CHECK int cluster_learn_end(struct cluster *cluster, uint64_t deadline,
                                 uint64_t *first_dropped);

/* admit.c: gets the membership straight, starts the presence, and opens the store. */
MUST_CHECK int cluster_admit(struct cluster *cluster);

/* follow.c */
/* Applies what is new, and takes over if there is no primary. Returns how long to pause then, or
 * UINT64_MAX to wait for news. */
uint64_t cluster_follow(struct cluster *cluster);
/* Applies one packet's bytes, and complains if it cannot. */
MUST_CHECK int cluster_apply(struct cluster *cluster, struct packet_id id, struct slice bytes);

/* copy.c: replaces the store with a copy of the primary's. Complains of every failure. */
MUST_CHECK int cluster_copy(struct cluster *cluster);

/* lead.c */
/* For a member that has every commit of the census, in which there is no primary. */
void cluster_campaign(struct cluster *cluster);
/* Does the primary's chores once, or steps down. Returns how long to pause then. */
uint64_t cluster_lead(struct cluster *cluster);
/* Takes no more commits, and waits for those under way to be decided. */
void cluster_stop_leading(struct cluster *cluster);
