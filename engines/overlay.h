/* Scans two ordered sources as one. */
#pragma once

#include <stdatomic.h>

#include "base/range.h"
#include "engines/changes.h"

/* Returns as an item_visitor does. */
typedef int change_visitor(void *context, const struct change *change);

/* Anything that can visit a range of its keys in order. */
struct source {
    int (*scan)(void *self, struct range range, enum direction direction, change_visitor *visit,
                void *context);
    void *self;
};

/* Gets what each source has under one key. At most one of the two is NULL. */
typedef int pair_visitor(void *context, const struct change *upper, const struct change *lower);

struct overlay {
    /* Is read ahead in batches, so the visitor may change it where the scan has been. */
    struct source upper;
    struct source lower; /* is scanned once */
    /* If given, counts up whenever a key has gone into `upper` that is about to leave `lower`. */
    const _Atomic uint64_t *transfers;
};

MUST_CHECK int overlay_scan_pairs(const struct overlay *overlay, struct range range,
                                  enum direction direction, pair_visitor *visit, void *context);
/* Where both have a key, visits the upper one's change. */
MUST_CHECK int overlay_scan(const struct overlay *overlay, struct range range,
                            enum direction direction, change_visitor *visit, void *context);

/* Between the two kinds of visitor. Each function takes its struct as the context. */
struct change_relay {
    change_visitor *visit;
    void *context;
};

struct item_relay {
    item_visitor *visit;
    void *context;
};

int relay_item_as_change(void *change_relay, struct slice key, struct slice value);
/* Skips deletions. */
int relay_change_as_item(void *item_relay, const struct change *change);
