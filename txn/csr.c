#include "txn/csr.h"

#include <pthread.h>

#include "base/array.h"

struct mapping {
    hot_time anchor;
    bulk_time bulk;
};

/* Never empty. A mapping serves the anchors up to the next one that is left. */
struct index {
    size_t count;
    struct mapping mappings[CSR_INDEX_ENTRIES];
};

struct csr {
    pthread_mutex_t mutex; /* guards everything */
    struct index **indexes;
    size_t count;
    size_t capacity;
    uint64_t lookups;
};

static int add_mapping(struct csr *csr, struct mapping mapping)
{
    struct index *open = csr->count ? csr->indexes[csr->count - 1] : NULL;
    if (!open || open->count == CSR_INDEX_ENTRIES) {
        struct index *fresh = malloc(sizeof *fresh);
        if (!fresh || ARRAY_RESERVE(csr->indexes, csr->capacity, csr->count + 1)) {
            free(fresh);
            return -ENOMEM;
        }
        fresh->count = 0;
        open = csr->indexes[csr->count++] = fresh;
    }
    open->mappings[open->count++] = mapping;
    return 0;
}

int csr_open(hot_time anchor, bulk_time bulk, struct csr **out)
{
    struct csr *csr = calloc(1, sizeof *csr);
    if (!csr)
        return -ENOMEM;
    pthread_mutex_init(&csr->mutex, NULL);
    int error = add_mapping(csr, (struct mapping){anchor, bulk});
    if (error)
        csr_close(csr);
    else
        *out = csr;
    return error;
}

void csr_close(struct csr *csr)
{
    if (!csr)
        return;
    for (size_t i = 0; i < csr->count; i++)
        free(csr->indexes[i]);
    free(csr->indexes);
    free(csr);
}

/* The number of the last index that starts at or before the anchor. */
static size_t find_index(const struct csr *csr, engine_time anchor)
{
    size_t low = 0, high = csr->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (csr->indexes[middle]->mappings[0].anchor.tick <= anchor)
            low = middle;
        else
            high = middle;
    }
    INVARIANT(csr->indexes[low]->mappings[0].anchor.tick <= anchor);
    return low;
}

/* The last mapping at or before the anchor. */
static bulk_time find(const struct csr *csr, hot_time anchor)
{
    const struct index *index = csr->indexes[find_index(csr, anchor.tick)];
    size_t low = 0, high = index->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (index->mappings[middle].anchor.tick <= anchor.tick)
            low = middle;
        else
            high = middle;
    }
    return index->mappings[low].bulk;
}

bulk_time csr_select(struct csr *csr, hot_time anchor)
{
    pthread_mutex_lock(&csr->mutex);
    csr->lookups++;
    bulk_time bulk = find(csr, anchor);
    pthread_mutex_unlock(&csr->mutex);
    return bulk;
}

int csr_commit(struct csr *csr, hot_time anchor, bulk_time bulk)
{
    pthread_mutex_lock(&csr->mutex);
    const struct index *open = csr->indexes[csr->count - 1];
    const struct mapping *last = &open->mappings[open->count - 1];
    bool in_order = anchor.tick > last->anchor.tick && bulk.tick > last->bulk.tick;
    int error = in_order ? add_mapping(csr, (struct mapping){anchor, bulk}) : -EAGAIN;
    pthread_mutex_unlock(&csr->mutex);
    return error;
}

/* The anchor is one of the horizon's, or 0 for none. */
static engine_time find_bound(const struct csr *csr, engine_time anchor)
{
    return anchor ? find(csr, (hot_time){anchor}).tick : 0;
}

/* Of the first `count` indexes, keeps the mappings that serve a pinned anchor, and packs them to
 * the front. Returns how many there are. The indexes' own counts stay as they were. */
static size_t pack(struct csr *csr, size_t count, const struct horizon *anchors)
{
    size_t kept = 0, pin = 0;
    for (size_t number = 0; number < count; number++) {
        const struct index *index = csr->indexes[number];
        for (size_t i = 0; i < index->count && pin < anchors->pinned_count; i++) {
            const struct mapping *next =
                i + 1 < index->count ? &index->mappings[i + 1] : csr->indexes[number + 1]->mappings;
            if (anchors->pinned[pin] >= next->anchor.tick)
                continue;
            while (pin < anchors->pinned_count && anchors->pinned[pin] < next->anchor.tick)
                pin++;
            csr->indexes[kept / CSR_INDEX_ENTRIES]->mappings[kept % CSR_INDEX_ENTRIES] =
                index->mappings[i];
            kept++;
        }
    }
    return kept;
}

static void shrink(struct csr *csr, const struct horizon *anchors)
{
    size_t old = find_index(csr, anchors->floor);
    size_t mappings = pack(csr, old, anchors), kept = divide_up(mappings, CSR_INDEX_ENTRIES);
    for (size_t number = 0; number < kept; number++)
        csr->indexes[number]->count =
            min_u64(mappings - number * CSR_INDEX_ENTRIES, CSR_INDEX_ENTRIES);
    for (size_t number = kept; number < old; number++)
        free(csr->indexes[number]);
    memmove(csr->indexes + kept, csr->indexes + old, (csr->count - old) * sizeof(void *));
    csr->count -= old - kept;
}

struct horizon csr_recycle(struct csr *csr, const struct horizon *anchors, engine_time *times)
{
    pthread_mutex_lock(&csr->mutex);
    shrink(csr, anchors);
    struct horizon bulk = {
        .pinned = times,
        .floor = find_bound(csr, anchors->floor),
        .watermark = find_bound(csr, anchors->watermark),
        .oldest_writer = find_bound(csr, anchors->oldest_writer),
    };
    for (size_t i = 0; i < anchors->pinned_count; i++) {
        engine_time time = find(csr, (hot_time){anchors->pinned[i]}).tick;
        if (time < bulk.floor)
            times[bulk.pinned_count++] = time;
    }
    pthread_mutex_unlock(&csr->mutex);
    return bulk;
}

void csr_count(struct csr *csr, counter_visitor *visit, void *context)
{
    pthread_mutex_lock(&csr->mutex);
    uint64_t entries = 0;
    for (size_t i = 0; i < csr->count; i++)
        entries += csr->indexes[i]->count;
    visit(context, "csr.entries", entries);
    visit(context, "csr.indexes", csr->count);
    visit(context, "csr.lookups", csr->lookups);
    pthread_mutex_unlock(&csr->mutex);
}
