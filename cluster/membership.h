/* STORE/cluster, the file that makes a store a member of a cluster. It is made by a rename,
 * and then overwritten in place: that is atomic within a sector, and works on a full disk.
 *
 * It is a header as in engines/file_header.h: "tandemcl", with 0 for the engine and the store id,
 * and the six fields below in their order. */
#pragma once

#include "base/io.h"

#define MEMBERSHIP_PATH "cluster"
#define MEMBERSHIP_DRAFT_PATH MEMBERSHIP_PATH ".new"

enum membership_stage {
    STAGE_NONE,           /* there is no such file */
    STAGE_FOUNDING,       /* etcd may or may not have taken this store as the cluster's first */
    STAGE_FOUNDING_EMPTY, /* likewise, and it was made for that, so it may join instead */
    STAGE_JOINING,        /* the folder has no store yet, or one that means nothing */
    STAGE_INSTALLING,     /* a whole copy is taking the store's place; see install.h */
    STAGE_MEMBER,
};

struct membership {
    enum membership_stage stage;
    uint64_t cluster_id;
    uint64_t member_id;
    /* The store has no commit of a later term. */
    uint64_t term;
    uint64_t term_id;
    bool has_led; /* in that term, so its logs may end with commits that etcd never accepted */
};

MUST_CHECK int membership_load(struct io *io, struct membership *membership);
/* Durably. STAGE_NONE removes the file. */
MUST_CHECK int membership_save(struct io *io, const struct membership *membership);

/* For a mount without a cluster: reports a member, and returns -EPERM. */
MUST_CHECK int membership_refuse(struct io *io);
/* Makes a member a store on its own, with every commit that its logs have. Returns -EBUSY if the
 * store is in use and -ENOENT if it is no member, both in silence. */
MUST_CHECK int membership_leave(struct io *io);
