/* Hands out all that a table holds in one snapshot, as often as wanted: names in byte order, and
 * after a folder what is in it. Every failure is printed. */
#pragma once

#include "bench/batch_handle.h"
#include "cli/rows/address.h"
#include "cli/rows/item.h"

struct tour {
    const struct address *address;
    struct batch_handle handle; /* unless the table is in a view */
    struct buffer path;         /* from the root, or from the view */
    item_handler *handle_item;
    void *context;
};

/* Takes the snapshot. */
MUST_CHECK int tour_open(struct tour *tour, const struct address *address);
void tour_close(struct tour *tour);

MUST_CHECK int tour_each(struct tour *tour, item_handler *handle, void *context);
