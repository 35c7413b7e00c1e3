/* How a folder becomes a member, or proves that it is one. A store that is refused is not opened.
 */
#include <inttypes.h>

#include "cluster/cluster_state.h"
#include "cluster/install.h"

#define PATIENCE (10 * SECOND)

enum {
    COPY_ATTEMPTS = 5,
};

static int note_name(void *is_empty, const char *name)
{
    *(bool *)is_empty &=
        strcmp(name, "lost+found") == 0 || strcmp(name, MEMBERSHIP_DRAFT_PATH) == 0;
    return 0;
}

static int open_store(struct cluster *cluster, bool is_replica, uint64_t first_dropped)
{
    struct store_options options = cluster->setup.store;
    options.is_replica = is_replica;
    options.first_dropped = first_dropped;
    int error = store_open(cluster->io, &options, &cluster->store);
    cluster->manager = error ? NULL : store_manager(cluster->store);
    return error;
}

static int set_stage(struct cluster *cluster, enum membership_stage stage)
{
    cluster->membership.stage = stage;
    return membership_save(cluster->io, &cluster->membership);
}

static int refuse_stranger(struct cluster *cluster)
{
    report(&cluster->io->reporter, REPORT_ERROR,
           "the cluster %s exists, and the store %s is no member of it; join with an empty folder, "
           "or found another cluster under a new name",
           cluster->setup.options.name, cluster->io->root);
    return -EEXIST;
}

static int enrol(struct cluster *cluster)
{
    cluster->membership.cluster_id = cluster->census.identity.id;
    int error = census_new_id(&cluster->membership.member_id);
    return error ? error : set_stage(cluster, STAGE_JOINING);
}

/* The log starts after what the store has, so nothing may commit from here on. */
static int open_founding_store(struct cluster *cluster)
{
    int error = open_store(cluster, false, 0);
    struct manager *manager = cluster->manager;
    if (!error)
        error = cluster->setup.furnish(manager);
    if (error)
        return error;
    pthread_mutex_lock(&manager->latch);
    manager->is_replica = true;
    pthread_mutex_unlock(&manager->latch);
    return pipeline_wait(&manager->pipeline, (hot_time){manager->pipeline.visible});
}

static int propose(struct cluster *cluster)
{
    uint64_t anchor = manager_durable(cluster->manager).tick;
    struct etcd_result result;
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    etcd_txn_if_absent(&txn, IDENTITY_KEY);
    census_put(&txn, IDENTITY_KEY,
               census_identity((struct identity){CLUSTER_FORMAT, cluster->membership.cluster_id}));
    census_put(
        &txn, HEAD_KEY,
        census_head((struct log_head){.term_id = cluster->membership.term_id, .anchor = anchor}));
    census_put(&txn, TAIL_KEY, census_tail((struct log_tail){.first = {anchor + 1, 0}}));
    census_ask(&txn, cluster->membership.term);
    etcd_txn_else(&txn);
    census_ask(&txn, cluster->membership.term);
    int error = cluster_inquire(cluster, &txn, clock_steady() + PATIENCE, &result);
    etcd_result_free(&result);
    return error;
}

static int conclude_founding(struct cluster *cluster)
{
    if (cluster->census.identity.id == cluster->membership.cluster_id)
        return set_stage(cluster, STAGE_MEMBER);
    if (cluster->membership.stage == STAGE_FOUNDING_EMPTY)
        return enrol(cluster);
    int error = set_stage(cluster, STAGE_NONE);
    return error ? error : refuse_stranger(cluster);
}

/* An earlier proposal may still arrive, with the anchor that
 * the store had then; so a second attempt must not commit anything. */
static int found(struct cluster *cluster, bool was_empty)
{
    struct membership *membership = &cluster->membership;
    if (!cluster->setup.may_lead) {
        report(&cluster->io->reporter, REPORT_ERROR,
               "etcd has no cluster named %s yet, and none is founded read-only",
               cluster->setup.options.name);
        return -EROFS;
    }
    bool is_first = membership->stage == STAGE_NONE;
    int error = is_first ? open_founding_store(cluster) : open_store(cluster, true, 0);
    if (!error && is_first)
        error = census_new_id(&membership->cluster_id);
    if (!error && is_first)
        error = census_new_id(&membership->member_id);
    membership->term_id = membership->cluster_id;
    if (!error && is_first)
        error = set_stage(cluster, was_empty ? STAGE_FOUNDING_EMPTY : STAGE_FOUNDING);
    if (!error)
        error = propose(cluster);
    if (!error)
        error = conclude_founding(cluster);
    if (cluster->store && (error || membership->stage != STAGE_MEMBER)) {
        store_abandon(cluster->store);
        cluster->store = NULL;
        cluster->manager = NULL;
    }
    return error;
}

static int admit_newcomer(struct cluster *cluster)
{
    bool is_empty = true;
    int error = io_list(cluster->io, ".", note_name, &is_empty);
    if (!error)
        error = cluster_take_census(cluster, clock_steady() + PATIENCE);
    if (error)
        return error;
    if (!cluster->census.identity.id)
        return found(cluster, is_empty);
    if (cluster->membership.stage != STAGE_NONE)
        return conclude_founding(cluster);
    return is_empty ? enrol(cluster) : refuse_stranger(cluster);
}

/* Without etcd it can serve reads, unless its logs may hold commits that etcd has refused. */
static int open_member(struct cluster *cluster)
{
    uint64_t first_dropped = 0;
    if (!cluster->membership.has_led) {
        int error = cluster_take_census(cluster, cluster_deadline(cluster));
        return error && error != -ETIMEDOUT ? error : open_store(cluster, true, 0);
    }
    int error = cluster_learn_end(cluster, clock_steady() + PATIENCE, &first_dropped);
    if (error == -ETIMEDOUT)
        report(&cluster->io->reporter, REPORT_ERROR,
               "the store %s was the primary, and only etcd knows which of its last commits count; "
               "mount it again when etcd is back",
               cluster->io->root);
    if (!error)
        error = open_store(cluster, true, first_dropped);
    return error ? error : cluster_close_term(cluster);
}

static int join(struct cluster *cluster)
{
    int error = -EAGAIN;
    for (int attempt = 0; error == -EAGAIN && attempt < COPY_ATTEMPTS; attempt++)
        error = cluster_copy(cluster);
    return cluster->store ? 0 : error;
}

int cluster_admit(struct cluster *cluster)
{
    struct membership *membership = &cluster->membership;
    int error = membership_load(cluster->io, membership);
    if (!error && membership->stage != STAGE_NONE)
        error = install_recover(cluster->io, membership);
    if (!error && membership->stage < STAGE_JOINING)
        error = admit_newcomer(cluster);
    if (!error && membership->stage == STAGE_MEMBER && !cluster->store)
        error = open_member(cluster);
    if (!error)
        error = presence_start(&cluster->presence, &cluster->site,
                               (struct identity){CLUSTER_FORMAT, membership->cluster_id},
                               membership->member_id, cluster->setup.options.lease_seconds,
                               buffer_slice(&cluster->label));
    if (error || !cluster->store)
        return error ? error : join(cluster);
    applier_init(&cluster->applier, cluster->manager);
    return 0;
}
