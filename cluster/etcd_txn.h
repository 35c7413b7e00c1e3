/* A transaction of etcd: conditions, what to do if all hold, and what to do otherwise. All that it
 * reads is from one revision, and linearizable unless it has no action at all. A lack of memory
 * shows when it is committed. */
#pragma once

#include "cluster/etcd.h"

struct etcd_txn {
    struct etcd *etcd;
    json_t *request;
    const char *branch; /* the list that actions go to */
    bool failed;
};

struct etcd_item {
    char key[ETCD_KEY_MAX];
    struct buffer value;
    uint64_t lease;
};

struct etcd_result {
    bool succeeded; /* the conditions held */
    uint64_t revision;
    struct etcd_item *items; /* of all its reads, in their order */
    size_t count;
    size_t capacity;
};

struct etcd_txn etcd_txn_begin(struct etcd *etcd);

void etcd_txn_if_absent(struct etcd_txn *txn, const char *key);
void etcd_txn_if_value(struct etcd_txn *txn, const char *key, const char *value);

/* A key under a lease goes with that; 0 is none. */
void etcd_txn_put(struct etcd_txn *txn, const char *key, struct slice value, uint64_t lease);
/* These take the keys from `key` up to `end`, or that one alone if `end` is NULL. A key that the
 * transaction puts must not be in a range that it deletes. A `limit` of 0 is none. */
void etcd_txn_delete(struct etcd_txn *txn, const char *key, const char *end);
void etcd_txn_get(struct etcd_txn *txn, const char *key, const char *end, uint64_t limit);
/* The actions from here on are for when a condition fails. */
void etcd_txn_else(struct etcd_txn *txn);

/* Ends `txn`. Call etcd_result_free() afterwards, whatever this returns. */
MUST_CHECK int etcd_txn_commit(struct etcd_txn *txn, uint64_t deadline, struct etcd_result *result);
/* Likewise, where nothing is read. Returns -EBUSY if a condition failed. */
MUST_CHECK int etcd_txn_apply(struct etcd_txn *txn, uint64_t deadline);

/* Whether it has read that key with that value. */
bool etcd_result_has(const struct etcd_result *result, const char *key, const char *value);
void etcd_result_free(struct etcd_result *result);
