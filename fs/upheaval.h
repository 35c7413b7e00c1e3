/* What a mount does when its member of a cluster stops being the primary, or gets another store.
 * Requests wait meanwhile. The kernel's nodes and handles all last. */
#pragma once

#include "cluster/cluster.h"

struct fs;

/* What a handle is told, while no request runs. */
enum upheaval {
    UPHEAVAL_STEP_DOWN,  /* nothing that it has begun to write may ever commit */
    UPHEAVAL_STORE_GOES, /* it must hold no transaction and no pin any more */
    UPHEAVAL_STORE_BACK, /* the manager is at the same address, with all else new */
};

/* Why an open transaction has failed. */
const char *upheaval_reason(enum upheaval upheaval);

struct cluster_host upheaval_host(struct fs *fs);
