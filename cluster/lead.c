/* A term as the primary: winning it, its chores, and its end. */
#include <inttypes.h>

#include "cluster/cluster_state.h"

#define CHORES_PAUSE (100 * MILLISECOND)
#define HURRIED_PAUSE (10 * MILLISECOND)
#define WINDING_UP_MAX (300 * MILLISECOND)
#define LEAST_BUDGET (512 * KIB)

enum {
    /* Of etcd's quota. Its file also holds history, free pages and copies on their way. */
    QUOTA_DIVISOR = 8,
    QUOTA_TRIES = 10,
};

static struct log_owner own_term(const struct cluster *cluster)
{
    return (struct log_owner){cluster->membership.term, cluster->membership.member_id};
}

/* The old head is the condition, so the term starts from exactly what the store has. */
static int claim(struct cluster *cluster, struct log_head head, uint64_t lease)
{
    const struct census *census = &cluster->census;
    struct packet_id next = {head.anchor + 1, 0};
    char key[ETCD_KEY_MAX];
    struct etcd_result result;
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    etcd_txn_if_absent(&txn, OWNER_KEY);
    etcd_txn_if_value(&txn, IDENTITY_KEY, census_identity(census->identity).text);
    etcd_txn_if_value(&txn, HEAD_KEY, census_head(census->head).text);
    etcd_txn_put(&txn, OWNER_KEY,
                 slice_text(census_owner((struct log_owner){head.term, head.member}).text), lease);
    census_put(&txn, HEAD_KEY, census_head(head));
    census_put(&txn, census_key(TERMS_FOLDER, census->head.term).text,
               census_end((struct term_end){census->head.term_id, head.anchor}));
    if (head.term > TERMS_KEPT)
        etcd_txn_delete(&txn, census_key(TERMS_FOLDER, head.term - TERMS_KEPT - 1).text, NULL);
    if (packet_id_before(next, census->tail.first))
        census_put(&txn, TAIL_KEY, census_tail((struct log_tail){next, head.bytes}));
    etcd_txn_delete(&txn, packet_key(next, key), PACKETS_END);
    etcd_txn_delete(&txn, COPIES_START, COPIES_END);
    census_ask(&txn, cluster->membership.term);
    etcd_txn_else(&txn);
    census_ask(&txn, cluster->membership.term);
    int error = cluster_inquire(cluster, &txn, cluster_deadline(cluster), &result);
    etcd_result_free(&result);
    return error || (census->owner.term == head.term && census->owner_lease == lease) ? error
                                                                                      : -EBUSY;
}

static int begin_term(struct cluster *cluster, uint64_t lease)
{
    struct manager *manager = cluster->manager;
    int error = cluster_enter_term(cluster, cluster->census.head, true);
    if (error)
        return error;
    error = sender_start(&cluster->sender, &cluster->presence, lease, &cluster->site,
                         manager->spill_home, cluster->census.head, manager->serial);
    if (error) {
        sender_stop(&cluster->sender);
        return error;
    }
    cluster->trimmer = (struct trimmer){.compacted_bytes = cluster->census.tail.bytes,
                                        .compacted_at = clock_steady()};
    cluster->quota_tries = QUOTA_TRIES;
    cluster->leaving_since = cluster->vacant_since = 0;
    pthread_mutex_lock(&manager->latch);
    manager->pipeline.outlet = &cluster->sender.outlet;
    manager->is_replica = false;
    pthread_mutex_unlock(&manager->latch);
    pthread_mutex_lock(&cluster->mutex);
    cluster->led_lease = lease;
    cluster->takeovers++;
    pthread_cond_broadcast(&cluster->changed);
    pthread_mutex_unlock(&cluster->mutex);
    return 0;
}

/* A term that is won but not begun is resigned at the next census. Others get their turn then. */
void cluster_campaign(struct cluster *cluster)
{
    struct log_head head = cluster->census.head;
    head.term++;
    head.member = cluster->membership.member_id;
    head.parts = 0;
    uint64_t lease = presence_lease(&cluster->presence);
    if (!lease || census_new_id(&head.term_id) || claim(cluster, head, lease))
        return;
    applier_rewind(&cluster->applier);
    int error = begin_term(cluster, lease);
    if (!error) {
        report(&cluster->io->reporter, REPORT_NOTICE,
               "this is the primary of %s now, in term %" PRIu64 ", after commit %" PRIu64,
               cluster->setup.options.name, head.term, head.anchor);
        return;
    }
    cluster_complain(cluster, error, "cannot take over as the primary: %s", error_text(error));
    if (cluster_resign(cluster, head.term, cluster_deadline(cluster)) == 0)
        cluster_pause(cluster, SECOND);
}

void cluster_stop_leading(struct cluster *cluster)
{
    struct manager *manager = cluster->manager;
    manager->is_replica = true;
    donor_stop(&cluster->donor);
    pthread_mutex_lock(&manager->latch);
    hot_time last = {manager->pipeline.visible};
    pthread_mutex_unlock(&manager->latch);
    UNUSED int error = pipeline_wait(&manager->pipeline, last);
    manager->pipeline.outlet = NULL;
    sender_stop(&cluster->sender);
    cluster->led_lease = 0;
}

static void step_down(struct cluster *cluster, const char *reason)
{
    cluster->manager->is_replica = true;
    sender_give_up(&cluster->sender, -ECANCELED);
    cluster_stop_leading(cluster);
    report(&cluster->io->reporter, REPORT_NOTICE, "this is no longer the primary: %s", reason);
    /* If this fails, the lease runs out or the replica's work does it. */
    UNUSED int error = cluster_resign(cluster, cluster->membership.term,
                                      clock_steady() + cluster->site.patience / 2);
    cluster->host->step_down(cluster->host->context, sender_state(&cluster->sender).serial);
}

static const char *reason_to_step_down(struct cluster *cluster)
{
    if (pipeline_has_failed(&cluster->manager->pipeline))
        return "its store has failed";
    if (!cluster_leads(cluster))
        return "its lease has run out; writes give EROFS until there is a primary again";
    if (cluster->census.owner.term != cluster->membership.term || cluster->trouble == -ESTALE ||
        sender_state(&cluster->sender).failure == -EBUSY)
        return "etcd has ended its term";
    return sender_state(&cluster->sender).failure || cluster->manager->pipeline.failure
               ? "a commit could not be sent to etcd"
               : NULL;
}

/* It must not wait for the latch: its holder may wait for a commit that waits for these chores. */
static bool has_drained(struct cluster *cluster)
{
    struct manager *manager = cluster->manager;
    if (!cluster->host->wind_up(cluster->host->context) &&
        clock_steady() - cluster->leaving_since < WINDING_UP_MAX)
        return false;
    manager->is_replica = true;
    if (pthread_mutex_trylock(&manager->latch))
        return false;
    bool drained = manager->pipeline.visible == manager->pipeline.durable;
    pthread_mutex_unlock(&manager->latch);
    return drained;
}

static void warn_of_dropped(struct cluster *cluster, struct log_tail tail)
{
    const struct census *census = &cluster->census;
    for (size_t i = 0; i < census->member_count; i++) {
        const struct member *member = &census->members[i];
        struct packet_id claim = trimmer_claim(census, member);
        if (member->id != cluster->membership.member_id &&
            !packet_id_before(claim, census->tail.first) && packet_id_before(claim, tail.first))
            report(&cluster->io->reporter, REPORT_ERROR,
                   "the log in etcd is full, and goes on without member %016" PRIx64 ", which "
                   "cannot take over until it has fetched a new copy",
                   member->id);
    }
}

static void trim(struct cluster *cluster)
{
    const struct census *census = &cluster->census;
    struct trimmer *trimmer = &cluster->trimmer;
    if (trimmer_wants_compaction(trimmer, census, clock_steady()))
        etcd_compact(&cluster->etcd, census->revision, cluster_deadline(cluster));
    struct log_tail tail =
        trimmer_plan(trimmer, census, sender_state(&cluster->sender).written, clock_steady());
    if (memcmp(&tail, &census->tail, sizeof tail) != 0) {
        char key[ETCD_KEY_MAX];
        struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
        etcd_txn_if_value(&txn, OWNER_KEY, census_owner(own_term(cluster)).text);
        etcd_txn_if_value(&txn, TAIL_KEY, census_tail(census->tail).text);
        etcd_txn_delete(&txn, PACKETS_START, packet_key(tail.first, key));
        census_put(&txn, TAIL_KEY, census_tail(tail));
        if (etcd_txn_apply(&txn, cluster_deadline(cluster)))
            tail = census->tail;
        warn_of_dropped(cluster, tail);
    }
    sender_allow(&cluster->sender, tail.bytes + trimmer->budget);
}

static void end_copy(struct cluster *cluster)
{
    donor_stop(&cluster->donor);
    struct etcd_txn txn = etcd_txn_begin(&cluster->etcd);
    char key[ETCD_KEY_MAX], end[ETCD_KEY_MAX];
    etcd_txn_delete(&txn, donor_key(cluster->donor.wish.copy, 0, key),
                    donor_key(cluster->donor.wish.copy, UINT64_MAX, end));
    /* What stays goes with the next term. */
    UNUSED int error = etcd_txn_apply(&txn, cluster_deadline(cluster));
}

/* One copy at a time. */
static void serve_copies(struct cluster *cluster)
{
    const struct census *census = &cluster->census;
    struct donor *donor = &cluster->donor;
    const struct member *served = census_member(census, donor->member);
    if (donor->member && !(served && served->is_alive && served->report.copy == donor->wish.copy))
        end_copy(cluster);
    for (size_t i = 0; !donor->member && i < census->member_count; i++) {
        const struct member *member = &census->members[i];
        if (!member->is_alive || !member->report.copy || member->report.term != census->head.term)
            continue;
        int error = donor_start(donor, &cluster->site, cluster->manager, own_term(cluster), member,
                                cluster->trimmer.budget);
        if (error)
            cluster_complain(cluster, error, "cannot give a copy: %s", error_text(error));
    }
}

/* Until etcd has said what its quota is, the log stays small. */
static void find_budget(struct cluster *cluster)
{
    uint64_t wanted = cluster->setup.options.log_bytes, quota = 0;
    int error = etcd_quota(&cluster->etcd, &quota);
    cluster->quota_tries = error ? cluster->quota_tries - 1 : 0;
    cluster->trimmer.budget = cluster->quota_tries ? LEAST_BUDGET
                              : quota
                                  ? min_u64(wanted, max_u64(quota / QUOTA_DIVISOR, LEAST_BUDGET))
                                  : wanted;
}

static void do_chores(struct cluster *cluster)
{
    uint64_t durable = manager_durable(cluster->manager).tick;
    cluster_report(cluster, (struct member_report){.anchor = durable, .next = {durable + 1, 0}});
    if (cluster_take_census(
            cluster, min_u64(cluster_deadline(cluster), presence_good_until(&cluster->presence))) ||
        reason_to_step_down(cluster))
        return;
    if (cluster->quota_tries)
        find_budget(cluster);
    trim(cluster);
    serve_copies(cluster);
    if (!cluster->leaving_since && census_has_heir(&cluster->census, cluster->membership.member_id))
        cluster->leaving_since = clock_steady();
}

uint64_t cluster_lead(struct cluster *cluster)
{
    if (!reason_to_step_down(cluster))
        do_chores(cluster);
    const char *reason = reason_to_step_down(cluster);
    if (!reason && cluster->leaving_since && has_drained(cluster))
        reason = "another member has asked for the lead";
    if (reason) {
        step_down(cluster, reason);
        return 0;
    }
    return cluster->leaving_since || trimmer_is_pressed(&cluster->trimmer, &cluster->census)
               ? HURRIED_PAUSE
               : CHORES_PAUSE;
}
