/* What etcd knows of a cluster, apart from the log: the keys under `state/`. Each value but a label
 * is a JSON object of whole numbers below 2^63, named as the fields here.
 *
 *   identity     written once, by the founder
 *   head         where the log ends; every packet changes it, in the same transaction
 *   tail         where the log starts
 *   owner        the primary, under its lease
 *   members/ID   what the member last said of itself
 *   labels/ID    its host and mount point, each quoted
 *   alive/ID     empty, under the member's lease
 *
 * Beside them, `terms/N` says how that term ended. A member asks only for the one it last knew. */
#pragma once

#include "cluster/etcd_txn.h"
#include "cluster/packet.h"

#define STATE_START "state/"
#define STATE_END "state0"
#define IDENTITY_KEY STATE_START "identity"
#define HEAD_KEY STATE_START "head"
#define TAIL_KEY STATE_START "tail"
#define OWNER_KEY STATE_START "owner"
#define MEMBERS_FOLDER STATE_START "members/"
#define LABELS_FOLDER STATE_START "labels/"
#define ALIVE_FOLDER STATE_START "alive/"
#define TERMS_FOLDER "terms/"

enum {
    CLUSTER_FORMAT = 1,
    CENSUS_TEXT_MAX = 256,
    TERMS_KEPT = 10000,
};

struct identity {
    uint64_t format;
    uint64_t id;
};

struct log_head {
    uint64_t term;    /* each primary takes the next */
    uint64_t term_id; /* random, since an etcd that is restored gives the numbers out again */
    uint64_t member;
    uint64_t anchor; /* the last whole commit */
    uint64_t parts;  /* how many packets the next has so far */
    uint64_t bytes;  /* about what all packets ever have cost etcd */
};

/* The next packet will have this id or a later one. */
static inline struct packet_id log_head_next(struct log_head head)
{
    return (struct packet_id){head.anchor + 1, head.parts};
}

struct log_tail {
    struct packet_id first;
    uint64_t bytes; /* no more than the head's were before that packet */
};

struct log_owner {
    uint64_t term;
    uint64_t member;
};

struct term_end {
    uint64_t term_id;
    uint64_t anchor; /* its last commit */
};

struct member_report {
    uint64_t anchor;       /* the last commit that is durable in its store */
    struct packet_id next; /* it needs no earlier packet, as long as it stays up */
    uint64_t term;         /* whose parts `next` counts */
    uint64_t copy;         /* if not 0, it asks for a copy under this number */
    uint64_t wants_to_lead;
};

struct member {
    uint64_t id;
    bool is_alive;
    struct member_report report;
    struct buffer label;
};

/* A zeroed struct is that of no cluster. */
struct census {
    uint64_t revision;
    struct identity identity;
    struct log_head head;
    struct log_tail tail;
    struct log_owner owner; /* zeroes if there is none */
    uint64_t owner_lease;
    struct term_end known_end; /* of the term that was asked for, or zeroes */
    struct member *members;    /* by id */
    size_t member_count;
    size_t member_capacity;
};

struct census_text {
    char text[CENSUS_TEXT_MAX];
};

/* Equal values give equal texts, so that etcd can compare them. */
struct census_text census_identity(struct identity identity);
struct census_text census_head(struct log_head head);
struct census_text census_tail(struct log_tail tail);
struct census_text census_owner(struct log_owner owner);
struct census_text census_end(struct term_end end);
struct census_text census_report(struct member_report report);
struct census_text census_key(const char *folder, uint64_t number);

void census_put(struct etcd_txn *txn, const char *key, struct census_text value);
/* Has the transaction read all that census_parse() needs. */
void census_ask(struct etcd_txn *txn, uint64_t known_term);
/* Returns -EBADMSG, or -ENOTSUP for a newer format, which `identity` then has. Call census_clear()
 * afterwards in any case. */
MUST_CHECK int census_parse(const struct etcd_result *result, struct census *census);
void census_clear(struct census *census);

/* Gives the last commit, so far, of the term that was asked for. Returns false if the cluster has
 * had no term with that id. */
bool census_find_end(const struct census *census, uint64_t term_id, uint64_t *anchor);
/* Or NULL. */
const struct member *census_member(const struct census *census, uint64_t id);
/* Whether a live member other than `self` has asked to be the primary. */
bool census_has_heir(const struct census *census, uint64_t self);
/* A random id for a cluster, a member or a copy. */
MUST_CHECK int census_new_id(uint64_t *id);
