#include "cluster/donor.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "backup/dump.h"
#include "base/ticker.h"
#include "cluster/squeeze.h"

#define WAITING_PAUSE (10 * MILLISECOND)
#define REQUEST_PATIENCE (10 * SECOND)

enum {
    WINDOW_MIN = 2,
    WINDOW_MAX = 16,
};

const char *donor_key(uint64_t number, uint64_t index, char key[ETCD_KEY_MAX])
{
    snprintf(key, ETCD_KEY_MAX, COPIES_START "%016" PRIx64 "/%016" PRIx64, number, index);
    return key;
}

static int try_put(struct donor *donor, uint64_t index, struct slice chunk, uint64_t *revision)
{
    uint64_t window =
        max_u64(WINDOW_MIN, min_u64(WINDOW_MAX, donor->budget / 4 / DONOR_CHUNK_BYTES));
    uint64_t deadline = clock_steady() + REQUEST_PATIENCE;
    char key[ETCD_KEY_MAX];
    /* Asked by itself, so that the chunk is sent only once there is room for it. */
    struct etcd_txn txn = etcd_txn_begin(&donor->etcd);
    etcd_txn_if_absent(&txn, donor_key(donor->wish.copy, index - window, key));
    etcd_txn_get(&txn, IDENTITY_KEY, NULL, 0);
    int error = etcd_txn_apply(&txn, deadline);
    if (error)
        return error;
    struct etcd_result result;
    txn = etcd_txn_begin(&donor->etcd);
    etcd_txn_if_value(&txn, OWNER_KEY, census_owner(donor->owner).text);
    etcd_txn_put(&txn, donor_key(donor->wish.copy, index, key), chunk, 0);
    error = etcd_txn_commit(&txn, deadline, &result);
    if (!error && !result.succeeded)
        error = -EBUSY;
    *revision = result.revision;
    etcd_result_free(&result);
    return error;
}

/* Whatever goes wrong with etcd, the primary's chores end the copy or it comes right. */
static void put(struct donor *donor, uint64_t index, struct slice chunk)
{
    uint64_t revision = 0;
    while (try_put(donor, index, chunk, &revision) && !donor->stopping)
        usleep(WAITING_PAUSE / MICROSECOND);
    if (!donor->stopping && (index + 1) % divide_up(donor->budget / 2, DONOR_CHUNK_BYTES) == 0)
        etcd_compact(&donor->etcd, revision, clock_steady() + REQUEST_PATIENCE);
}

static void *give(void *argument)
{
    struct donor *donor = argument;
    while (manager_durable(donor->manager).tick + 1 < donor->wish.next.anchor && !donor->stopping)
        usleep(WAITING_PAUSE / MICROSECOND);
    struct dump *dump = NULL;
    struct buffer chunk = {0}, squeezed = {0};
    int error = dump_open(donor->manager, DUMP_MOVES_KEPT, &dump);
    for (uint64_t index = 0; !donor->stopping; index++) {
        chunk.size = squeezed.size = 0;
        if (!error)
            error = dump_read(dump, DONOR_CHUNK_BYTES, &chunk);
        squeeze_append(&squeezed, buffer_slice(&chunk));
        error = error ? error : buffer_status(&squeezed);
        if (error || chunk.size)
            put(donor, index, error ? slice_of(NULL, 0) : buffer_slice(&squeezed));
        if (error || chunk.size < DONOR_CHUNK_BYTES)
            break;
    }
    if (error)
        report(&donor->etcd.site->reporter, REPORT_ERROR,
               "cannot give member %016" PRIx64 " a copy: %s", donor->member, error_text(error));
    buffer_free(&chunk);
    buffer_free(&squeezed);
    dump_close(dump);
    return NULL;
}

int donor_start(struct donor *donor, struct etcd_site *site, struct manager *manager,
                struct log_owner owner, const struct member *member, uint64_t budget)
{
    *donor = (struct donor){.manager = manager,
                            .owner = owner,
                            .member = member->id,
                            .wish = member->report,
                            .budget = budget};
    int error = etcd_open(&donor->etcd, site, &donor->stopping);
    if (!error)
        error = thread_start(&donor->thread, "donor", give, donor);
    if (error) {
        etcd_close(&donor->etcd);
        donor->member = 0;
    }
    return error;
}

void donor_stop(struct donor *donor)
{
    if (!donor->member)
        return;
    donor->stopping = true;
    pthread_join(donor->thread, NULL);
    etcd_close(&donor->etcd);
    donor->member = 0;
}
