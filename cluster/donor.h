/* Gives one member a copy of the primary's store. A thread streams a dump through etcd, as the keys
 * `copy/NUMBER/INDEX`, which the receiver deletes as it reads them; so few are there at a time.
 * Each is a chunk as in squeeze.h, and an empty one says that the dump has failed. */
#pragma once

#include "cluster/census.h"
#include "txn/manager.h"

#define COPIES_START "copy/"
#define COPIES_END "copy0"
#define DONOR_CHUNK_BYTES (256 * KIB)

/* A zeroed struct is idle. */
struct donor {
    struct etcd etcd;
    struct manager *manager;
    struct log_owner owner;
    uint64_t member;
    struct member_report wish;
    uint64_t budget; /* of the log, of which it takes a share in addition */
    pthread_t thread;
    _Atomic bool stopping;
};

/* The dump has at least the commits before `member->report.next`. */
MUST_CHECK int donor_start(struct donor *donor, struct etcd_site *site, struct manager *manager,
                           struct log_owner owner, const struct member *member, uint64_t budget);
/* Leaves it idle. Its keys stay in etcd. */
void donor_stop(struct donor *donor);

/* Returns `key`. */
const char *donor_key(uint64_t number, uint64_t index, char key[ETCD_KEY_MAX]);
