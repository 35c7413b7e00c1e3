/* What an operator asks of a member. */
#include "cluster/cluster_state.h"

#define PROMOTION_PATIENCE (30 * SECOND)
#define INTERRUPTION_PAUSE (50 * MILLISECOND)

/* Needs the mutex. It may have led for just a moment, if another member has asked too. */
static int await_takeover(struct cluster *cluster, struct interruption interruption)
{
    uint64_t takeovers = cluster->takeovers, began = clock_steady(), connected_at = began;
    while (cluster->takeovers == takeovers && !cluster_leads(cluster)) {
        uint64_t now = clock_steady();
        connected_at = cluster->is_connected ? now : connected_at;
        if (cluster->stopping || now - began > PROMOTION_PATIENCE ||
            now - connected_at > cluster_lease_time(cluster))
            return -ETIMEDOUT;
        if (interruption.requested(interruption.context))
            return -EINTR;
        clock_wait_until(&cluster->changed, &cluster->mutex, now + INTERRUPTION_PAUSE);
    }
    return 0;
}

int cluster_promote(struct cluster *cluster, struct interruption interruption)
{
    if (!cluster->setup.may_lead)
        return -EROFS;
    pthread_mutex_lock(&cluster->mutex);
    cluster->promotions++;
    cluster_report_wish(cluster);
    int error = await_takeover(cluster, interruption);
    cluster->promotions--;
    cluster_report_wish(cluster);
    pthread_mutex_unlock(&cluster->mutex);
    return error;
}

static int remove_if_down(struct etcd *etcd, uint64_t member, uint64_t deadline)
{
    struct etcd_txn txn = etcd_txn_begin(etcd);
    etcd_txn_if_absent(&txn, census_key(MEMBERS_FOLDER, member).text);
    etcd_txn_get(&txn, IDENTITY_KEY, NULL, 0);
    int error = etcd_txn_apply(&txn, deadline);
    if (error != -EBUSY)
        return error ? error : -ENOENT;
    txn = etcd_txn_begin(etcd);
    etcd_txn_if_absent(&txn, census_key(ALIVE_FOLDER, member).text);
    etcd_txn_delete(&txn, census_key(MEMBERS_FOLDER, member).text, NULL);
    etcd_txn_delete(&txn, census_key(LABELS_FOLDER, member).text, NULL);
    return etcd_txn_apply(&txn, deadline);
}

/* So the next reader of `.cluster` does not meet the member any more. */
static void await_census_without(struct cluster *cluster, uint64_t member, uint64_t deadline)
{
    pthread_mutex_lock(&cluster->mutex);
    while (census_member(&cluster->census, member) && !cluster->stopping &&
           clock_steady() < deadline)
        clock_wait_until(&cluster->changed, &cluster->mutex, clock_steady() + INTERRUPTION_PAUSE);
    pthread_mutex_unlock(&cluster->mutex);
}

int cluster_forget(struct cluster *cluster, uint64_t member)
{
    struct etcd etcd;
    uint64_t deadline = clock_steady() + cluster_lease_time(cluster);
    int error = etcd_open(&etcd, &cluster->site, &cluster->stopping);
    if (!error)
        error = remove_if_down(&etcd, member, deadline);
    etcd_close(&etcd);
    if (!error)
        await_census_without(cluster, member, deadline);
    return error;
}
