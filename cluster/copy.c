/* Receives a copy of the primary's store; see donor.h.
 *
 * The commits that are made meanwhile go from the log to a scratch file, and are applied to the
 * copy afterwards. So the log in etcd need not last as long as the copy takes. */
#include <inttypes.h>

#include "backup/backup.h"
#include "base/io_linux.h"
#include "base/spool.h"
#include "cluster/cluster_state.h"
#include "cluster/install.h"
#include "cluster/squeeze.h"

#define WAITING_PAUSE (10 * MILLISECOND)
#define SPOOLING_PAUSE (50 * MILLISECOND)
#define CHUNK_PATIENCE (60 * SECOND)
#define PRIMARY_PATIENCE (10 * SECOND) /* besides the lease */

enum {
    FETCH_CHUNKS = 8,
};

struct spooled_packet {
    struct packet_id id;
    uint64_t size;
};

struct copy {
    struct cluster *cluster;
    struct member_report report; /* its `next` is the first packet that the spool lacks */
    struct spool spool;
    uint64_t spool_at; /* when to fetch packets again */
    uint64_t heard_at;
    struct log_head head; /* when it asked */
    uint64_t lease;       /* likewise: the primary gives up on a member that it has seen down */
    uint64_t chunk_at;    /* when the last chunk came */

    struct etcd_result chunks;
    size_t chunk; /* the next of those */
    struct buffer opened;
    struct slice unread; /* of `opened` */
    uint64_t next_index;
};

static int spool_packet(struct copy *copy, struct packet_id id, struct slice bytes)
{
    struct packet packet;
    struct spooled_packet header = {id, bytes.size};
    int error = packet_decode(id, bytes, copy->cluster->membership.cluster_id, NULL, &packet);
    if (!error)
        error = spool_append(&copy->spool, slice_of(&header, sizeof header));
    if (!error)
        error = spool_append(&copy->spool, bytes);
    if (!error)
        copy->report.next = packet_after(&packet);
    return error;
}

static bool has_lost_track(const struct copy *copy)
{
    const struct census *census = &copy->cluster->census;
    return census->head.term != copy->report.term || !census->owner.term || !copy->lease ||
           copy->lease != presence_lease(&copy->cluster->presence) ||
           packet_id_before(copy->report.next, census->tail.first);
}

/* etcd may be away for as long as a primary could survive that. */
static int tolerate(struct copy *copy, int error)
{
    if (!error)
        copy->heard_at = clock_steady();
    bool is_recent = clock_steady() - copy->heard_at < cluster_lease_time(copy->cluster);
    return (error == -ETIMEDOUT || error == -ENOSPC) && is_recent ? 0 : error;
}

/* Returns -EAGAIN if the primary has changed, or the log has gone on without this member. */
static int spool_if_due(struct copy *copy)
{
    struct cluster *cluster = copy->cluster;
    if (clock_steady() < copy->spool_at)
        return 0;
    struct etcd_result result;
    int error = cluster_fetch(cluster, copy->report.next, &result);
    if (!error && has_lost_track(copy))
        error = -EAGAIN;
    for (size_t i = 0; !error && i < result.count; i++) {
        struct packet_id id;
        if (packet_parse_key(result.items[i].key, &id))
            error = spool_packet(copy, id, buffer_slice(&result.items[i].value));
    }
    etcd_result_free(&result);
    cluster_report(cluster, copy->report);
    if (!packet_id_before(copy->report.next, log_head_next(cluster->census.head)))
        copy->spool_at = clock_steady() + SPOOLING_PAUSE;
    return tolerate(copy, error);
}

static int fetch_chunks(struct copy *copy)
{
    char first[ETCD_KEY_MAX], next[ETCD_KEY_MAX], end[ETCD_KEY_MAX];
    uint64_t number = copy->report.copy;
    struct etcd_txn txn = etcd_txn_begin(&copy->cluster->etcd);
    etcd_txn_delete(&txn, donor_key(number, 0, first), donor_key(number, copy->next_index, next));
    etcd_txn_get(&txn, next, donor_key(number, copy->next_index + FETCH_CHUNKS, end), 0);
    etcd_result_free(&copy->chunks);
    int error = etcd_txn_commit(&txn, cluster_deadline(copy->cluster), &copy->chunks);
    if (error)
        etcd_result_free(&copy->chunks);
    copy->chunk = 0;
    copy->next_index += copy->chunks.count;
    if (copy->chunks.count)
        copy->chunk_at = clock_steady();
    else if (copy->chunk_at && clock_steady() - copy->chunk_at > CHUNK_PATIENCE)
        return -EAGAIN;
    else
        cluster_pause(copy->cluster, WAITING_PAUSE);
    return tolerate(copy, error);
}

static int open_chunk(struct copy *copy)
{
    struct slice chunk = buffer_slice(&copy->chunks.items[copy->chunk++].value);
    int error = chunk.size ? squeeze_undo(chunk, DONOR_CHUNK_BYTES, &copy->opened) : -ENODATA;
    copy->unread = error ? slice_of(NULL, 0) : buffer_slice(&copy->opened);
    return error;
}

static int read_dump(void *context, uint8_t *bytes, size_t size)
{
    struct copy *copy = context;
    int error = 0;
    while (!error && size) {
        size_t count = min_u64(size, copy->unread.size);
        bytes = slice_copy(bytes, slice_of(copy->unread.data, count));
        copy->unread = slice_skip(copy->unread, count);
        size -= count;
        if (size && copy->chunk < copy->chunks.count)
            error = open_chunk(copy);
        else if (size && !(error = spool_if_due(copy)))
            error = fetch_chunks(copy);
    }
    return error;
}

/* A copy starts from a whole commit, which a log that is streaming a very large one lacks. */
static int await_primary(struct copy *copy)
{
    struct cluster *cluster = copy->cluster;
    const struct census *census = &cluster->census;
    uint64_t patience = PRIMARY_PATIENCE + cluster_lease_time(cluster);
    for (uint64_t seen_at = clock_steady(); clock_steady() - seen_at < patience;) {
        int error = cluster_take_census(cluster, cluster_deadline(cluster));
        if (error && error != -ETIMEDOUT)
            return error;
        copy->head = census->head;
        copy->lease = presence_lease(&cluster->presence);
        copy->report.term = census->head.term;
        copy->report.next = (struct packet_id){census->head.anchor + 1, 0};
        if (!error && !has_lost_track(copy))
            return 0;
        if (!error && census->owner.term)
            seen_at = clock_steady();
        cluster_pause(cluster, SPOOLING_PAUSE);
    }
    return cluster_complain(cluster, -EHOSTDOWN,
                            "the store %s needs a copy, and the cluster %s has no primary to give "
                            "one; mount the member that was the primary last",
                            cluster->io->root, cluster->setup.options.name);
}

static int receive(struct copy *copy)
{
    struct cluster *cluster = copy->cluster;
    struct buffer path = {0};
    struct io *folder = NULL;
    hot_time anchor;
    buffer_printf(&path, "%s/" INSTALL_FOLDER, cluster->io->root);
    int error = buffer_status(&path) ? -ENOMEM : install_prepare(cluster->io);
    if (!error)
        error = io_linux_open(buffer_text(&path), cluster->io->reporter, &folder);
    if (!error)
        error = backup_write(folder, (struct backup_source){"the primary's copy", read_dump, copy},
                             (struct backup_options){0}, &anchor);
    io_linux_close(folder);
    buffer_free(&path);
    return error;
}

static int install(struct cluster *cluster)
{
    return install_copy(cluster->io, &cluster->membership);
}

static int apply_spooled(struct copy *copy, uint64_t *offset, struct buffer *bytes)
{
    struct spooled_packet header;
    int error = spool_read(&copy->spool, *offset, sizeof header, &header);
    if (error)
        return error;
    *offset += sizeof header + header.size;
    if (header.id.anchor < copy->cluster->applier.next.anchor)
        return 0;
    bytes->size = 0;
    error = buffer_extend(bytes, header.size)
                ? spool_read(&copy->spool, *offset - header.size, header.size, bytes->data)
                : -ENOMEM;
    return error ? error : cluster_apply(copy->cluster, header.id, buffer_slice(bytes));
}

/* The spool goes on growing at its far end, so that the primary sees this member move. But only at
 * half the pace at which it is applied, so that this ends however fast the primary commits. */
static int catch_up(struct copy *copy)
{
    struct cluster *cluster = copy->cluster;
    struct pipeline *pipeline = &cluster->manager->pipeline;
    struct buffer bytes = {0};
    bool is_spooling = true;
    uint64_t backlog = spool_size(&copy->spool);
    int error = 0;
    for (uint64_t offset = 0, synced = 0;
         !error && !cluster->stopping && offset < spool_size(&copy->spool);) {
        error = apply_spooled(copy, &offset, &bytes);
        if (!error && offset - synced >= PACKET_STREAM_MAX) {
            synced = offset;
            error = pipeline_wait(pipeline, (hot_time){pipeline->visible});
            copy->report.anchor = pipeline->durable;
            if (is_spooling && spool_size(&copy->spool) - backlog < offset / 2)
                is_spooling = spool_if_due(copy) == 0;
        }
    }
    buffer_free(&bytes);
    return error ? error : pipeline_wait(pipeline, (hot_time){pipeline->visible});
}

static int receive_and_install(struct copy *copy)
{
    struct cluster *cluster = copy->cluster;
    int error = census_new_id(&copy->report.copy);
    if (!error) {
        report(&cluster->io->reporter, REPORT_NOTICE, "asking the primary for a copy of its store");
        copy->heard_at = clock_steady();
        cluster_report(cluster, copy->report);
        error = receive(copy);
    }
    copy->report.copy = 0;
    cluster_report(cluster, copy->report);
    if (error) {
        UNUSED int discarded = install_discard(cluster->io);
        return error == -ECANCELED
                   ? error
                   : cluster_complain(cluster, error, "the copy has failed: %s",
                                      error == -EAGAIN ? "the primary or its log has moved on"
                                                       : error_text(error));
    }
    /* These reach the file together with the stage that commits it to the copy. */
    cluster->membership.term = copy->head.term;
    cluster->membership.term_id = copy->head.term_id;
    error = cluster_replace_store(cluster, install, 0);
    if (error)
        return error;
    cluster->copies++;
    report(&cluster->io->reporter, REPORT_NOTICE, "the store is now a copy as of commit %" PRIu64,
           manager_durable(cluster->manager).tick);
    return catch_up(copy);
}

int cluster_copy(struct cluster *cluster)
{
    struct copy copy = {.cluster = cluster};
    copy.report.anchor = cluster->store ? manager_durable(cluster->manager).tick : 0;
    spool_init(&copy.spool, cluster->io, ".");
    int error = await_primary(&copy);
    if (!error)
        error = receive_and_install(&copy);
    etcd_result_free(&copy.chunks);
    buffer_free(&copy.opened);
    spool_free(&copy.spool);
    return error;
}
