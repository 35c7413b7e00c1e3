/* For measuring what the CSR costs, and for nothing else: `make tandemfs-without-csr` links this in
 * place of txn/csr.c. That program is never installed.
 *
 * It keeps no mappings, and takes no lock. A bulk snapshot is the anchor less a fixed lead. That is
 * the right one only while all commits write the bulk engine, or none does. Otherwise a
 * transaction may see parts of another. */
#include <stdatomic.h>
#include <stdlib.h>

#include "txn/csr.h"

struct csr {
    _Atomic engine_time latest; /* the bulk time of the last commit there */
    _Atomic engine_time lead;   /* of its anchor over that */
};

static engine_time cross(struct csr *csr, engine_time anchor)
{
    engine_time lead = csr->lead;
    return anchor > lead ? min_u64(anchor - lead, csr->latest) : 0;
}

int csr_open(hot_time anchor, bulk_time bulk, struct csr **out)
{
    *out = calloc(1, sizeof **out);
    return *out ? csr_commit(*out, anchor, bulk) : -ENOMEM;
}

void csr_close(struct csr *csr)
{
    free(csr);
}

bulk_time csr_select(struct csr *csr, hot_time anchor)
{
    return (bulk_time){cross(csr, anchor.tick)};
}

int csr_commit(struct csr *csr, hot_time anchor, bulk_time bulk)
{
    atomic_store_explicit(&csr->lead, anchor.tick - bulk.tick, memory_order_release);
    atomic_store_explicit(&csr->latest, bulk.tick, memory_order_release);
    return 0;
}

struct horizon csr_recycle(struct csr *csr, const struct horizon *anchors, engine_time *times)
{
    struct horizon bulk = {
        .pinned = times,
        .floor = cross(csr, anchors->floor),
        .watermark = cross(csr, anchors->watermark),
        .oldest_writer = cross(csr, anchors->oldest_writer),
    };
    for (size_t i = 0; i < anchors->pinned_count; i++) {
        engine_time time = cross(csr, anchors->pinned[i]);
        if (time < bulk.floor)
            times[bulk.pinned_count++] = time;
    }
    return bulk;
}

void csr_count(UNUSED struct csr *csr, counter_visitor *visit, void *context)
{
    visit(context, "csr.entries", 0);
    visit(context, "csr.indexes", 0);
    visit(context, "csr.lookups", 0);
}
