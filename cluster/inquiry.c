/* What a member asks etcd. */
#include <inttypes.h>

#include "cluster/cluster_state.h"

enum {
    FETCH_PACKETS = 32,
    /* etcd walks all keys of a range, whatever the limit. This span has the next packet for sure.
     */
    FETCH_ANCHORS = 2 * PACKET_COMMITS_MAX,
};

static int explain(struct cluster *cluster, int error, const struct census *census)
{
    const char *name = cluster->setup.options.name, *store = cluster->io->root;
    switch (error) {
    case -ECANCELED:
        return error;
    case -ENOMEM:
        return cluster_complain(cluster, error, "there is not enough memory to talk to etcd");
    case -ENOTSUP:
        return cluster_complain(cluster, error,
                                "the cluster %s has format version %" PRIu64 " in etcd, and this "
                                "tandemfs reads up to version %d; use a newer tandemfs",
                                name, census->identity.format, CLUSTER_FORMAT);
    case -EBADMSG:
        return cluster_complain(cluster, error, "etcd's keys under %s" STATE_START " make no sense",
                                cluster->site.prefix);
    case -ESTALE:
        return cluster_complain(
            cluster, error,
            "the store %s belongs to another cluster: %s %s; check etcd= and cluster=, or see "
            "'tandemfs cluster leave'",
            store,
            census->identity.id ? "it is no member of this etcd's" : "this etcd has none named",
            name);
    default:
        return cluster_complain(cluster, error, "cannot %s etcd: %s",
                                error == -ETIMEDOUT ? "reach" : "use", cluster->etcd.failure);
    }
}

int cluster_inquire(struct cluster *cluster, struct etcd_txn *txn, uint64_t deadline,
                    struct etcd_result *result)
{
    const struct membership *membership = &cluster->membership;
    struct census census = {0};
    int error = etcd_txn_commit(txn, deadline, result);
    if (!error)
        error = census_parse(result, &census);
    if (!error && membership->stage >= STAGE_JOINING &&
        census.identity.id != membership->cluster_id)
        error = -ESTALE;
    if (error) {
        explain(cluster, error, &census);
        census_clear(&census);
        cluster->is_connected &= error == -ENOSPC || error == -ESRCH;
        return error;
    }
    if (!cluster->is_connected && cluster->trouble) {
        report(&cluster->io->reporter, REPORT_NOTICE, "etcd answers again");
        cluster->trouble = 0;
    }
    cluster->is_connected = true;
    pthread_mutex_lock(&cluster->mutex);
    census_clear(&cluster->census);
    cluster->census = census;
    pthread_mutex_unlock(&cluster->mutex);
    if (cluster->presence.started)
        presence_verify(&cluster->presence, census_member(&census, membership->member_id));
    return 0;
}

static int inquire_for_census(struct cluster *cluster, struct etcd_txn *txn, uint64_t deadline)
{
    struct etcd_result result;
    int error = cluster_inquire(cluster, txn, deadline, &result);
    etcd_result_free(&result);
    return error;
}

int cluster_take_census(struct cluster *cluster, uint64_t deadline)
{
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    census_ask(&txn, cluster->membership.term);
    return inquire_for_census(cluster, &txn, deadline);
}

int cluster_fetch(struct cluster *cluster, struct packet_id from, struct etcd_result *result)
{
    char key[ETCD_KEY_MAX], end[ETCD_KEY_MAX];
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    census_ask(&txn, cluster->membership.term);
    etcd_txn_get(&txn, packet_key(from, key),
                 packet_key((struct packet_id){from.anchor + FETCH_ANCHORS, 0}, end),
                 FETCH_PACKETS);
    return cluster_inquire(cluster, &txn, cluster_deadline(cluster), result);
}

int cluster_resign(struct cluster *cluster, uint64_t term, uint64_t deadline)
{
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    etcd_txn_if_value(&txn, OWNER_KEY,
                      census_owner((struct log_owner){term, cluster->membership.member_id}).text);
    etcd_txn_delete(&txn, OWNER_KEY, NULL);
    census_ask(&txn, cluster->membership.term);
    etcd_txn_else(&txn);
    census_ask(&txn, cluster->membership.term);
    return inquire_for_census(cluster, &txn, deadline);
}

int cluster_check_history(struct cluster *cluster, uint64_t anchor, uint64_t *end)
{
    if (census_find_end(&cluster->census, cluster->membership.term_id, end) && anchor <= *end)
        return 0;
    return cluster_complain(cluster, -ENOTRECOVERABLE,
                            "the store %s has a history that etcd does not know; was etcd "
                            "restored? See 'tandemfs cluster leave'",
                            cluster->io->root);
}

/* Once the owner key is gone, no packet of the term can arrive any more. */
int cluster_learn_end(struct cluster *cluster, uint64_t deadline, uint64_t *first_dropped)
{
    uint64_t durable = cluster->store ? manager_durable(cluster->manager).tick : 0, end = 0;
    int error = cluster_resign(cluster, cluster->membership.term, deadline);
    if (!error)
        error = cluster_check_history(cluster, durable, &end);
    *first_dropped = end + 1;
    return error;
}
