#include "cluster/sender.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/ticker.h"

#define RETRY_PAUSE (100 * MILLISECOND)

enum {
    PACKET_OVERHEAD = 512, /* about what etcd keeps besides its bytes: its key, and an old head */
};

static struct sender *sender_of(struct outlet *outlet)
{
    return CONTAINER_OF(outlet, struct sender, outlet);
}

void sender_give_up(struct sender *sender, int error)
{
    pthread_mutex_lock(&sender->mutex);
    if (!sender->failure)
        sender->failure = error;
    sender->stopping = true;
    pthread_cond_broadcast(&sender->work);
    pthread_cond_broadcast(&sender->progress);
    pthread_mutex_unlock(&sender->mutex);
}

static void take(struct outlet *outlet, const struct shipment *shipment)
{
    struct sender *sender = sender_of(outlet);
    struct parcel *parcel;
    int error = parcel_wrap(shipment, sender->home, &parcel);
    if (error) {
        sender_give_up(sender, error);
        return;
    }
    pthread_mutex_lock(&sender->mutex);
    list_append(&sender->parcels, &parcel->link);
    pthread_mutex_unlock(&sender->mutex);
}

static void send_group(struct outlet *outlet, hot_time sealed)
{
    struct sender *sender = sender_of(outlet);
    pthread_mutex_lock(&sender->mutex);
    sender->sealed = sealed.tick;
    pthread_mutex_unlock(&sender->mutex);
    pthread_cond_signal(&sender->work);
}

static bool holds_lease(struct sender *sender)
{
    return presence_lease(sender->presence) == sender->lease;
}

/* What etcd has accepted is safe in any case. But another primary may be at work by now. */
static bool await_group(struct outlet *outlet, hot_time sealed)
{
    struct sender *sender = sender_of(outlet);
    pthread_mutex_lock(&sender->mutex);
    sender->written = sealed.tick;
    while (sender->head.anchor < sealed.tick && !sender->failure)
        pthread_cond_wait(&sender->progress, &sender->mutex);
    bool accepted = sender->head.anchor >= sealed.tick;
    pthread_mutex_unlock(&sender->mutex);
    return accepted && holds_lease(sender);
}

static int wait_for_room(struct sender *sender)
{
    pthread_mutex_lock(&sender->mutex);
    while (sender->head.bytes > sender->bytes_max && !sender->failure && !sender->is_unattended)
        pthread_cond_wait(&sender->work, &sender->mutex);
    int error = sender->head.bytes > sender->bytes_max ? -ECANCELED : sender->failure;
    pthread_mutex_unlock(&sender->mutex);
    return error;
}

/* Returns -EBUSY if the term is over. */
static int try_append(struct sender *sender, struct packet_id id, struct log_head head,
                      uint64_t deadline)
{
    char key[ETCD_KEY_MAX];
    struct etcd_result result;
    struct etcd_txn txn = etcd_txn_begin(&sender->etcd);
    etcd_txn_if_value(&txn, OWNER_KEY,
                      census_owner((struct log_owner){head.term, head.member}).text);
    etcd_txn_if_value(&txn, HEAD_KEY, census_head(sender->head).text);
    etcd_txn_put(&txn, packet_key(id, key), buffer_slice(&sender->packet), 0);
    census_put(&txn, HEAD_KEY, census_head(head));
    etcd_txn_else(&txn);
    etcd_txn_get(&txn, HEAD_KEY, NULL, 0);
    int error = etcd_txn_commit(&txn, deadline, &result);
    if (!error && !result.succeeded && !etcd_result_has(&result, HEAD_KEY, census_head(head).text))
        error = -EBUSY;
    etcd_result_free(&result);
    return error;
}

/* A full etcd may be mended while there is time. */
static int append(struct sender *sender, struct packet_id id, struct log_head head)
{
    uint64_t deadline = clock_steady() + sender->presence->lease_seconds * SECOND;
    int error;
    while ((error = try_append(sender, id, head, deadline)) == -ENOSPC)
        usleep(RETRY_PAUSE / MICROSECOND);
    if (error && error != -EBUSY && error != -ECANCELED)
        report(&sender->etcd.site->reporter, REPORT_ERROR,
               "cannot learn whether etcd has accepted commit %" PRIu64 ": %s", id.anchor,
               error == -ENOMEM ? error_text(error) : sender->etcd.failure);
    return error;
}

/* Sends `stream`, which ends with the commit `last`; or without that, inside the next commit. */
static int send_packet(struct sender *sender, const struct parcel *last)
{
    struct log_head head = sender->head;
    struct packet packet = {
        .id = {last ? last->anchor.tick : head.anchor + 1, head.parts},
        .first_anchor = head.anchor + 1,
        .is_complete = last,
        .stream = buffer_slice(&sender->stream),
    };
    packet_encode(&packet, sender->presence->identity.id, &sender->packet);
    struct packet_id next = packet_after(&packet);
    head.anchor = next.anchor - 1;
    head.parts = next.part;
    head.bytes += sender->packet.size + PACKET_OVERHEAD;
    int error = buffer_status(&sender->stream) ? -ENOMEM : buffer_status(&sender->packet);
    if (!error)
        error = wait_for_room(sender);
    if (!error)
        error = append(sender, packet.id, head);
    if (error)
        return error;
    sender->stream.size = 0;
    pthread_mutex_lock(&sender->mutex);
    sender->head = head;
    sender->serial = last ? last->serial : sender->serial;
    pthread_mutex_unlock(&sender->mutex);
    pthread_cond_signal(&sender->progress);
    return 0;
}

static int send_in_parts(void *context, struct slice bytes)
{
    struct sender *sender = context;
    int error = 0;
    while (!error && bytes.size) {
        size_t count = min_u64(bytes.size, PACKET_STREAM_MAX - sender->stream.size);
        buffer_append(&sender->stream, bytes.data, count);
        bytes = slice_skip(bytes, count);
        error = bytes.size ? send_packet(sender, NULL) : 0;
    }
    return error;
}

static bool can_join(const struct sender *sender, const struct parcel *parcel)
{
    return parcel && parcel_is_small(parcel) &&
           sender->stream.size + parcel->pieces.size <= PACKET_STREAM_MAX &&
           parcel->anchor.tick - sender->head.anchor <= PACKET_COMMITS_MAX;
}

static int send_parcels(struct sender *sender, struct list *parcels)
{
    int error = 0;
    LIST_EACH(struct parcel, parcel, parcels, link) {
        bool ends_packet = !parcel_is_small(parcel);
        if (!error)
            error = parcel_pour(parcel, send_in_parts, sender);
        if (!error && (ends_packet || !can_join(sender, parcel_next)))
            error = send_packet(sender, parcel);
        parcel_free(parcel);
    }
    return error;
}

/* Returns false when there will be no more. */
static bool take_sealed(struct sender *sender, struct list *parcels)
{
    list_init(parcels);
    pthread_mutex_lock(&sender->mutex);
    while (sender->sealed <= sender->head.anchor && !sender->failure)
        pthread_cond_wait(&sender->work, &sender->mutex);
    LIST_EACH(struct parcel, parcel, &sender->parcels, link) {
        if (sender->failure || parcel->anchor.tick > sender->sealed)
            break;
        list_remove(&parcel->link);
        list_append(parcels, &parcel->link);
    }
    pthread_mutex_unlock(&sender->mutex);
    return !list_empty(parcels);
}

static void *send_groups(void *argument)
{
    struct sender *sender = argument;
    thread_prefer_short_turns();
    for (struct list parcels; take_sealed(sender, &parcels);) {
        int error = send_parcels(sender, &parcels);
        if (error)
            sender_give_up(sender, error);
    }
    return NULL;
}

int sender_start(struct sender *sender, struct presence *presence, uint64_t lease,
                 struct etcd_site *site, struct engine_home home, struct log_head head,
                 uint64_t serial)
{
    *sender = (struct sender){
        .outlet = {take, send_group, await_group},
        .presence = presence,
        .home = home,
        .lease = lease,
        .sealed = head.anchor,
        .written = head.anchor,
        .head = head,
        .serial = serial,
        .bytes_max = head.bytes,
    };
    pthread_mutex_init(&sender->mutex, NULL);
    pthread_cond_init(&sender->work, NULL);
    pthread_cond_init(&sender->progress, NULL);
    list_init(&sender->parcels);
    int error = etcd_open(&sender->etcd, site, &sender->stopping);
    if (!error)
        error = thread_start(&sender->thread, "sender", send_groups, sender);
    sender->started = !error;
    return error;
}

void sender_stop(struct sender *sender)
{
    sender_give_up(sender, -ECANCELED);
    if (sender->started)
        pthread_join(sender->thread, NULL);
    sender->started = false;
    LIST_EACH(struct parcel, parcel, &sender->parcels, link)
        parcel_free(parcel);
    list_init(&sender->parcels);
    buffer_free(&sender->stream);
    buffer_free(&sender->packet);
    etcd_close(&sender->etcd);
}

struct sender_state sender_state(struct sender *sender)
{
    pthread_mutex_lock(&sender->mutex);
    struct sender_state state = {sender->head, sender->written, sender->serial, sender->failure};
    pthread_mutex_unlock(&sender->mutex);
    return state;
}

void sender_allow(struct sender *sender, uint64_t bytes_max)
{
    pthread_mutex_lock(&sender->mutex);
    sender->bytes_max = bytes_max;
    pthread_cond_signal(&sender->work);
    pthread_mutex_unlock(&sender->mutex);
}

void sender_leave_unattended(struct sender *sender)
{
    pthread_mutex_lock(&sender->mutex);
    sender->is_unattended = true;
    pthread_cond_signal(&sender->work);
    pthread_mutex_unlock(&sender->mutex);
}
