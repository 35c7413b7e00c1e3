/* A member's life, and its thread. */
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/quote.h"
#include "base/ticker.h"
#include "cluster/cluster_state.h"

#define WATCH_TIME SECOND
#define RECLAIM_PAUSE (10 * SECOND)
#define SETTLING_MAX (10 * SECOND)

enum {
    /* So many endpoints can be tried, or one so many times, before a lease runs out. */
    ATTEMPTS_PER_LEASE = 5,
};

_Static_assert((int)CLUSTER_URLS_MAX <= (int)ETCD_ENDPOINTS_MAX, "the site holds every URL");

void cluster_pause(struct cluster *cluster, uint64_t time)
{
    pthread_mutex_lock(&cluster->mutex);
    if (!cluster->stopping)
        clock_wait_until(&cluster->changed, &cluster->mutex, clock_steady() + time);
    pthread_mutex_unlock(&cluster->mutex);
}

int cluster_complain(struct cluster *cluster, int error, const char *format, ...)
{
    if (error == cluster->trouble)
        return error;
    char message[PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    report(&cluster->io->reporter, REPORT_ERROR, "%s", message);
    return cluster->trouble = error;
}

int cluster_enter_term(struct cluster *cluster, struct log_head head, bool leads)
{
    struct membership changed = cluster->membership;
    changed.term = head.term;
    changed.term_id = head.term_id;
    changed.has_led = leads;
    int error = membership_save(cluster->io, &changed);
    if (!error)
        cluster->membership = changed;
    return error;
}

int cluster_close_term(struct cluster *cluster)
{
    const struct membership *membership = &cluster->membership;
    return cluster_enter_term(
        cluster, (struct log_head){.term = membership->term, .term_id = membership->term_id},
        false);
}

/* It asks only once it could take over at once, so that writes pause as briefly as they can. */
void cluster_report_wish(struct cluster *cluster)
{
    struct member_report *report = &cluster->report;
    report->wants_to_lead = cluster->promotions && !cluster->led_lease && !report->copy &&
                            (cluster->is_caught_up || report->wants_to_lead);
    presence_report(&cluster->presence, *report);
}

void cluster_report(struct cluster *cluster, struct member_report report)
{
    pthread_mutex_lock(&cluster->mutex);
    report.wants_to_lead = cluster->report.wants_to_lead;
    cluster->report = report;
    cluster_report_wish(cluster);
    pthread_mutex_unlock(&cluster->mutex);
}

struct replacement {
    struct cluster *cluster;
    int (*change)(struct cluster *cluster);
    uint64_t first_dropped;
};

static int replace(void *argument)
{
    const struct replacement *replacement = argument;
    struct cluster *cluster = replacement->cluster;
    struct store_options options = cluster->setup.store;
    options.is_replica = true;
    if (cluster->store) {
        applier_rewind(&cluster->applier);
        store_shut(cluster->store);
    }
    int error = replacement->change ? replacement->change(cluster) : 0;
    if (!error)
        error = cluster->store ? store_reopen(cluster->store, replacement->first_dropped)
                               : store_open(cluster->io, &options, &cluster->store);
    if (error)
        return error;
    if (!cluster->manager)
        cluster->manager = store_manager(cluster->store);
    applier_init(&cluster->applier, cluster->manager);
    return 0;
}

int cluster_replace_store(struct cluster *cluster, int (*change)(struct cluster *cluster),
                          uint64_t first_dropped)
{
    struct replacement replacement = {cluster, change, first_dropped};
    if (!cluster->store)
        return replace(&replacement);
    cluster->host->replace_store(cluster->host->context, replace, &replacement);
    return 0;
}

static void reclaim_if_full(struct cluster *cluster)
{
    if (!cluster->site.is_full || clock_steady() < cluster->reclaim_after)
        return;
    report(&cluster->io->reporter, REPORT_ERROR,
           "etcd is over its quota; compacting and defragmenting it. If this comes back, raise its "
           "--quota-backend-bytes or lower etcd_log=");
    cluster->site.is_full = etcd_reclaim(&cluster->etcd) != 0;
    cluster->reclaim_after = clock_steady() + RECLAIM_PAUSE;
}

static void *take_part(void *argument)
{
    struct cluster *cluster = argument;
    while (!cluster->stopping) {
        reclaim_if_full(cluster);
        uint64_t pause = cluster->led_lease ? cluster_lead(cluster) : cluster_follow(cluster);
        if (pause == UINT64_MAX) {
            etcd_await(&cluster->etcd, STATE_START, STATE_END, cluster->census.revision,
                       WATCH_TIME);
            cluster->empty_fetches = 0;
        } else if (pause) {
            cluster_pause(cluster, pause);
        }
    }
    return NULL;
}

/* So a mount that can be the primary is that when it returns, and a replica is nearly up to date.
 */
static void find_role(struct cluster *cluster)
{
    uint64_t deadline = clock_steady() + SETTLING_MAX;
    while (cluster->is_connected && !cluster->led_lease && clock_steady() < deadline) {
        reclaim_if_full(cluster);
        uint64_t pause = cluster_follow(cluster);
        const struct member *self = census_member(&cluster->census, cluster->membership.member_id);
        bool is_known = self && self->is_alive;
        if (pause && (cluster->trouble || (is_known && !cluster->vacant_since)))
            return;
        cluster_pause(cluster, min_u64(pause, 10 * MILLISECOND));
    }
}

static int describe_site(struct cluster *cluster)
{
    const struct cluster_options *options = &cluster->setup.options;
    struct etcd_site *site = &cluster->site;
    char host[HOST_NAME_MAX + 1] = "";
    quote_append(&cluster->label,
                 slice_text(gethostname(host, sizeof host - 1) || !host[0] ? "?" : host));
    buffer_append_byte(&cluster->label, ' ');
    quote_append(&cluster->label, slice_text(cluster->setup.mountpoint));
    char *rest = cluster->url_texts = strdup(options->urls);
    while (rest && site->url_count < CLUSTER_URLS_MAX) {
        char *url = strsep(&rest, "+");
        for (size_t size = strlen(url); size && url[size - 1] == '/'; size--)
            url[size - 1] = '\0';
        site->urls[site->url_count++] = url;
    }
    site->tls = (struct http_tls){options->ca, options->certificate, options->key};
    snprintf(site->prefix, sizeof site->prefix, "tandemfs/%s/", options->name);
    site->patience = min_u64(cluster_lease_time(cluster) / ATTEMPTS_PER_LEASE, 2 * SECOND);
    site->reporter = cluster->io->reporter;
    return cluster->url_texts ? buffer_status(&cluster->label) : -ENOMEM;
}

int cluster_open(const struct cluster_setup *setup, struct io *io, struct cluster **out)
{
    struct cluster *cluster = calloc(1, sizeof *cluster);
    if (!cluster)
        return -ENOMEM;
    cluster->setup = *setup;
    cluster->io = io;
    pthread_mutex_init(&cluster->mutex, NULL);
    pthread_cond_init(&cluster->changed, NULL);
    int error = describe_site(cluster);
    if (!error)
        error = etcd_open(&cluster->etcd, &cluster->site, &cluster->stopping);
    if (!error)
        error = cluster_admit(cluster);
    if (error) {
        UNUSED int close_error = cluster_close(cluster);
        return error;
    }
    find_role(cluster);
    *out = cluster;
    return 0;
}

struct store *cluster_store(struct cluster *cluster)
{
    return cluster->store;
}

int cluster_start(struct cluster *cluster, const struct cluster_host *host)
{
    cluster->host = host;
    int error = thread_start(&cluster->thread, "member", take_part, cluster);
    cluster->started = !error;
    return error;
}

void cluster_stop(struct cluster *cluster)
{
    pthread_mutex_lock(&cluster->mutex);
    cluster->stopping = true;
    pthread_cond_broadcast(&cluster->changed);
    pthread_mutex_unlock(&cluster->mutex);
    if (cluster->started)
        pthread_join(cluster->thread, NULL);
    cluster->started = false;
    if (cluster->led_lease)
        sender_leave_unattended(&cluster->sender);
}

/* Commits in doubt were never acknowledged, and are settled at the next start. */
static int close_store(struct cluster *cluster)
{
    if (!pipeline_is_in_doubt(&cluster->manager->pipeline))
        return store_close(cluster->store);
    store_abandon(cluster->store);
    return 0;
}

int cluster_close(struct cluster *cluster)
{
    int error = 0;
    cluster_stop(cluster);
    if (cluster->led_lease) {
        cluster_stop_leading(cluster);
        error = cluster->manager->pipeline.failure ? 0 : cluster_close_term(cluster);
    }
    if (cluster->applier.arrival.manager) {
        applier_rewind(&cluster->applier);
        uint64_t durable = manager_durable(cluster->manager).tick;
        cluster_report(cluster,
                       (struct member_report){.anchor = durable, .next = {durable + 1, 0}});
    }
    presence_stop(&cluster->presence);
    int close_error = cluster->store ? close_store(cluster) : 0;
    etcd_close(&cluster->etcd);
    census_clear(&cluster->census);
    buffer_free(&cluster->label);
    free(cluster->url_texts);
    free(cluster);
    return error ? error : close_error;
}
