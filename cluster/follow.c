/* A replica's work. */
#include <inttypes.h>

#include "cluster/cluster_state.h"

/* Under load it polls, which gathers commits for its own syncs and spares etcd a watch's events. */
#define POLL_PAUSE (10 * MILLISECOND)
#define UNREACHED_PAUSE (100 * MILLISECOND)
#define FAILURE_PAUSE SECOND
/* How long a member that has asked for the lead may take to claim it. */
#define HEIR_PATIENCE SECOND

enum {
    POLLS_BEFORE_WATCH = 5,
};

int cluster_apply(struct cluster *cluster, struct packet_id id, struct slice bytes)
{
    struct packet packet;
    struct buffer stream = {0};
    int error = packet_decode(id, bytes, cluster->membership.cluster_id, &stream, &packet);
    if (!error)
        error = applier_take(&cluster->applier, &packet);
    buffer_free(&stream);
    if (!error)
        return 0;
    return cluster_complain(cluster, error, "cannot apply commit %" PRIu64 ": %s",
                            cluster->applier.next.anchor,
                            error == -ENOTSUP   ? "it has a newer format; use a newer tandemfs"
                            : error == -EBADMSG ? "its packet in etcd is damaged"
                            : error == -ENOSPC  ? "the disk or hot_max= is too small for it"
                                                : error_text(error));
}

static int apply_all(struct cluster *cluster, const struct etcd_result *result)
{
    int error = 0;
    for (size_t i = 0; !error && !cluster->stopping && i < result->count; i++) {
        struct packet_id id;
        if (packet_parse_key(result->items[i].key, &id))
            error = cluster_apply(cluster, id, buffer_slice(&result->items[i].value));
    }
    struct pipeline *pipeline = &cluster->manager->pipeline;
    int sync_error = pipeline_wait(pipeline, (hot_time){pipeline->visible});
    return error ? error : sync_error;
}

static bool has_fallen_off(const struct cluster *cluster)
{
    return packet_id_before(cluster->applier.next, cluster->census.tail.first);
}

/* A new primary has discarded the parts of the commit that the last one left unfinished, so what
 * was fetched after those is void. */
static int fetch_and_apply(struct cluster *cluster)
{
    const struct log_head *head = &cluster->census.head;
    struct etcd_result result;
    uint64_t end;
    int error = cluster_fetch(cluster, cluster->applier.next, &result);
    if (!error)
        error = cluster_check_history(cluster, cluster->manager->pipeline.visible, &end);
    bool is_new_term = !error && head->term != cluster->membership.term;
    bool is_void = is_new_term && cluster->applier.next.part;
    if (is_void)
        applier_rewind(&cluster->applier);
    if (is_new_term)
        error = cluster_enter_term(cluster, *head, false);
    if (!error && !is_void && !has_fallen_off(cluster))
        error = apply_all(cluster, &result);
    etcd_result_free(&result);
    return error;
}

/* The store goes back to what etcd accepted in the term that it led. */
static int settle(struct cluster *cluster)
{
    if (pipeline_is_in_doubt(&cluster->manager->pipeline)) {
        uint64_t first_dropped = 0;
        int error = cluster_learn_end(cluster, cluster_deadline(cluster), &first_dropped);
        if (!error)
            error = cluster_replace_store(cluster, NULL, first_dropped);
        if (error)
            return error;
        cluster->rollbacks++;
    }
    applier_rewind(&cluster->applier);
    return cluster_close_term(cluster);
}

static void report_progress(struct cluster *cluster, bool is_caught_up)
{
    pthread_mutex_lock(&cluster->mutex);
    cluster->is_caught_up = is_caught_up;
    pthread_mutex_unlock(&cluster->mutex);
    cluster_report(cluster, (struct member_report){.anchor = manager_durable(cluster->manager).tick,
                                                   .next = cluster->applier.next,
                                                   .term = cluster->membership.term});
}

static bool must_defer(struct cluster *cluster)
{
    if (!cluster->vacant_since)
        cluster->vacant_since = clock_steady();
    pthread_mutex_lock(&cluster->mutex);
    bool is_heir = cluster->promotions > 0;
    pthread_mutex_unlock(&cluster->mutex);
    return !is_heir && census_has_heir(&cluster->census, cluster->membership.member_id) &&
           clock_steady() - cluster->vacant_since < HEIR_PATIENCE;
}

/* Its lease would keep that term alive for ever: its campaign or its resignation went astray. */
static void end_stray_term(struct cluster *cluster)
{
    const struct census *census = &cluster->census;
    if (!census->owner.term || census->owner_lease != presence_lease(&cluster->presence))
        return;
    UNUSED int error = cluster_resign(cluster, census->owner.term, cluster_deadline(cluster));
}

/* Returns whether the lead is still to be settled. */
static bool see_to_the_lead(struct cluster *cluster, bool has_all)
{
    const struct census *census = &cluster->census;
    if (census->owner.term || !has_all || !cluster->setup.may_lead) {
        cluster->vacant_since = 0;
        return false;
    }
    if (!must_defer(cluster))
        cluster_campaign(cluster);
    return true;
}

static uint64_t pause_after(int error)
{
    return error == -ETIMEDOUT || error == -EAGAIN ? UNREACHED_PAUSE : FAILURE_PAUSE;
}

uint64_t cluster_follow(struct cluster *cluster)
{
    const struct log_head *head = &cluster->census.head;
    end_stray_term(cluster);
    if (pipeline_has_failed(&cluster->manager->pipeline)) {
        report_progress(cluster, false);
        UNUSED int error = cluster_take_census(cluster, cluster_deadline(cluster));
        return FAILURE_PAUSE;
    }
    int error = cluster->membership.has_led ? settle(cluster) : 0;
    struct packet_id before = cluster->applier.next;
    if (!error)
        error = fetch_and_apply(cluster);
    bool has_all = !error && manager_durable(cluster->manager).tick == head->anchor;
    report_progress(cluster, has_all);
    if (!error && !has_all && has_fallen_off(cluster) && cluster->host)
        error = cluster_copy(cluster);
    if (error)
        return pause_after(error);
    cluster->trouble = 0;
    bool has_moved = packet_id_before(before, cluster->applier.next);
    cluster->empty_fetches = has_moved ? 0 : cluster->empty_fetches + 1;
    if (see_to_the_lead(cluster, has_all))
        return cluster->led_lease ? 0 : POLL_PAUSE;
    if (has_moved && packet_id_before(cluster->applier.next, log_head_next(*head)))
        return 0;
    return cluster->empty_fetches < POLLS_BEFORE_WATCH ? POLL_PAUSE : UINT64_MAX;
}
