#include "cluster/presence.h"

#include "base/ticker.h"

#define REPORT_PAUSE (50 * MILLISECOND)
#define FAILURE_PAUSE (100 * MILLISECOND)
#define PARTING_PATIENCE SECOND

enum {
    RENEWALS_PER_LEASE = 10,
};

/* What only the thread knows. */
struct keeper {
    struct presence *presence;
    uint64_t lease;
    bool is_announced; /* under that lease */
    uint64_t renew_at;
    struct member_report sent;
};

static uint64_t deadline_of(const struct presence *presence)
{
    return clock_steady() + 3 * presence->etcd.site->patience;
}

/* etcd counts from when the request arrives, which is after it was sent. */
static int keep_lease(struct keeper *keeper)
{
    struct presence *presence = keeper->presence;
    uint64_t sent_at = clock_steady(), seconds = presence->lease_seconds;
    uint64_t deadline = deadline_of(presence);
    if (sent_at < keeper->renew_at)
        return 0;
    int error = keeper->lease ? etcd_renew(&presence->etcd, keeper->lease, deadline, &seconds)
                              : etcd_grant(&presence->etcd, deadline, &seconds, &keeper->lease);
    if (error && error != -ESRCH)
        return error;
    if (error)
        *keeper = (struct keeper){.presence = presence};
    else
        keeper->renew_at = sent_at + seconds * SECOND / RENEWALS_PER_LEASE;
    pthread_mutex_lock(&presence->mutex);
    presence->lease = keeper->lease;
    presence->good_until = sent_at + seconds * SECOND;
    pthread_mutex_unlock(&presence->mutex);
    return error;
}

/* The condition keeps a member out of a new cluster that has taken the name. */
static int send_report(struct keeper *keeper, uint64_t deadline)
{
    struct presence *presence = keeper->presence;
    pthread_mutex_lock(&presence->mutex);
    struct member_report report = presence->report;
    bool is_misquoted = presence->is_misquoted;
    presence->is_urgent = presence->is_misquoted = false;
    pthread_mutex_unlock(&presence->mutex);
    if (report.next.anchor == 0)
        return 0;
    if (memcmp(&report, &keeper->sent, sizeof report) == 0) {
        keeper->is_announced &= !is_misquoted;
        if (keeper->is_announced)
            return 0;
    }
    struct etcd_txn txn = etcd_txn_begin(&presence->etcd);
    etcd_txn_if_value(&txn, IDENTITY_KEY, census_identity(presence->identity).text);
    census_put(&txn, census_key(MEMBERS_FOLDER, presence->member).text, census_report(report));
    if (!keeper->is_announced) {
        etcd_txn_put(&txn, census_key(LABELS_FOLDER, presence->member).text, presence->label, 0);
        etcd_txn_put(&txn, census_key(ALIVE_FOLDER, presence->member).text, slice_of(NULL, 0),
                     keeper->lease);
    }
    int error = etcd_txn_apply(&txn, deadline);
    keeper->is_announced = !error;
    keeper->sent = report;
    return error;
}

static void part(struct keeper *keeper)
{
    uint64_t deadline = clock_steady() + PARTING_PATIENCE;
    if (!presence_lease(keeper->presence))
        return;
    send_report(keeper, deadline);
    etcd_revoke(&keeper->presence->etcd, keeper->lease, deadline);
}

static void *keep(void *argument)
{
    struct presence *presence = argument;
    struct keeper keeper = {.presence = presence};
    while (!presence->stopping) {
        int error = keep_lease(&keeper);
        if (!error)
            error = send_report(&keeper, clock_steady() + presence->etcd.site->patience);
        pthread_mutex_lock(&presence->mutex);
        if (!presence->stopping && (error || !presence->is_urgent))
            clock_wait_until(&presence->changed, &presence->mutex,
                             clock_steady() + (error ? FAILURE_PAUSE : REPORT_PAUSE));
        pthread_mutex_unlock(&presence->mutex);
    }
    const _Atomic bool never = false;
    struct etcd_site *site = presence->etcd.site;
    etcd_close(&presence->etcd);
    if (etcd_open(&presence->etcd, site, &never) == 0)
        part(&keeper);
    etcd_close(&presence->etcd);
    return NULL;
}

int presence_start(struct presence *presence, struct etcd_site *site, struct identity identity,
                   uint64_t member, uint64_t lease_seconds, struct slice label)
{
    *presence = (struct presence){
        .identity = identity, .member = member, .lease_seconds = lease_seconds, .label = label};
    pthread_mutex_init(&presence->mutex, NULL);
    pthread_cond_init(&presence->changed, NULL);
    int error = etcd_open(&presence->etcd, site, &presence->stopping);
    if (!error)
        error = thread_start(&presence->thread, "presence", keep, presence);
    if (error)
        etcd_close(&presence->etcd);
    presence->started = !error;
    return error;
}

void presence_stop(struct presence *presence)
{
    if (!presence->started)
        return;
    pthread_mutex_lock(&presence->mutex);
    presence->stopping = true;
    pthread_cond_signal(&presence->changed);
    pthread_mutex_unlock(&presence->mutex);
    pthread_join(presence->thread, NULL);
    presence->started = false;
}

void presence_report(struct presence *presence, struct member_report report)
{
    pthread_mutex_lock(&presence->mutex);
    if (report.copy != presence->report.copy || presence->report.next.anchor == 0 ||
        report.wants_to_lead != presence->report.wants_to_lead) {
        presence->is_urgent = true;
        pthread_cond_signal(&presence->changed);
    }
    presence->report = report;
    pthread_mutex_unlock(&presence->mutex);
}

void presence_verify(struct presence *presence, const struct member *known)
{
    pthread_mutex_lock(&presence->mutex);
    presence->is_misquoted = !known || !known->is_alive ||
                             memcmp(&known->report, &presence->report, sizeof known->report) != 0;
    pthread_mutex_unlock(&presence->mutex);
}

uint64_t presence_lease(struct presence *presence)
{
    pthread_mutex_lock(&presence->mutex);
    uint64_t lease = clock_steady() < presence->good_until ? presence->lease : 0;
    pthread_mutex_unlock(&presence->mutex);
    return lease;
}

uint64_t presence_good_until(struct presence *presence)
{
    pthread_mutex_lock(&presence->mutex);
    uint64_t time = presence->good_until;
    pthread_mutex_unlock(&presence->mutex);
    return time;
}
