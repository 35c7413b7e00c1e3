/* The members of a mount's cluster, as its `.cluster` tells them. */
#pragma once

#include "base/buffer.h"

struct member {
    const char *id;
    const char *role; /* primary, replica, copying or down */
    uint64_t cursor;
    uint64_t lag;
    const char *host; /* quoted as in base/quote.h, and so is the next */
    const char *point;
    bool is_self;
};

struct members {
    const char *cluster;
    const char *self;
    bool reaches_etcd; /* if not, the rest is as last known */
    uint64_t head;
    struct member *items;
    size_t count;
    size_t capacity;
    char *text; /* holds all the strings */
};

/* Returns -ENOENT for a mount without a cluster. Prints nothing. */
MUST_CHECK int members_read(const char *point, struct members *members);
void members_free(struct members *members);

/* NULL if there is none. */
const struct member *members_primary(const struct members *members);

/* False also if the mount cannot tell. */
bool members_is_replica(const char *point);

/* If the mount is a replica, prints that and where writes go instead, and returns true. */
bool members_explain_replica(const char *point);
