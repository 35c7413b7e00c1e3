#include "engines/overlay.h"

enum {
    FIRST_BATCH = 16, /* items; most scans are short */
    BATCH_BYTES_MAX = 256 * 1024,
};

struct merge {
    const struct overlay *overlay;
    struct range range;
    pair_visitor *visit;
    void *context;
    enum direction direction;
    bool stopped;
    uint64_t transfers;

    struct buffer batch; /* of the upper source */
    size_t batch_items;
    size_t items_wanted;
    struct slice left;
    bool exhausted; /* nothing follows the batch */
    bool has_upper;
    struct change upper;

    size_t passed_size; /* the last key visited; 0 before the first */
    uint8_t passed[ENGINE_KEY_MAX + 1];
};

static int add_to_batch(void *context, const struct change *change)
{
    struct merge *merge = context;
    changes_append(&merge->batch, change);
    merge->exhausted =
        ++merge->batch_items < merge->items_wanted && merge->batch.size < BATCH_BYTES_MAX;
    return merge->exhausted ? 0 : VISIT_STOP;
}

static int read_batch(struct merge *merge)
{
    struct range rest = merge->range;
    if (merge->passed_size && merge->direction == BACKWARD) {
        rest.high = slice_of(merge->passed, merge->passed_size);
    } else if (merge->passed_size) {
        merge->passed[merge->passed_size] = 0;
        rest.low = slice_of(merge->passed, merge->passed_size + 1);
    }
    merge->batch.size = merge->batch_items = 0;
    merge->exhausted = true;
    struct source upper = merge->overlay->upper;
    int error = upper.scan(upper.self, rest, merge->direction, add_to_batch, merge);
    if (!error)
        error = buffer_status(&merge->batch);
    merge->left = buffer_slice(&merge->batch);
    merge->has_upper = !error && merge->left.size && changes_next(&merge->left, &merge->upper);
    return error;
}

static int start_upper(struct merge *merge)
{
    merge->transfers = merge->overlay->transfers ? *merge->overlay->transfers : 0;
    merge->items_wanted = FIRST_BATCH;
    return read_batch(merge);
}

static int emit(struct merge *merge, const struct change *upper, const struct change *lower)
{
    struct slice key = upper ? upper->key : lower->key;
    INVARIANT(key.size <= ENGINE_KEY_MAX);
    merge->passed_size = key.size;
    slice_copy(merge->passed, key);
    int status = merge->visit(merge->context, upper, lower);
    merge->stopped = status == VISIT_STOP;
    if (status || !upper)
        return status;
    merge->has_upper = changes_next(&merge->left, &merge->upper);
    if (merge->has_upper || merge->exhausted)
        return 0;
    merge->items_wanted = min_u64(4 * merge->items_wanted, BATCH_BYTES_MAX);
    return read_batch(merge);
}

/* NULL stands for the lower source's end. */
static int take_lower(void *context, const struct change *lower)
{
    struct merge *merge = context;
    const _Atomic uint64_t *transfers = merge->overlay->transfers;
    int status = transfers && *transfers != merge->transfers ? start_upper(merge) : 0;
    while (!status && merge->has_upper) {
        int order = lower ? slice_compare(merge->upper.key, lower->key) : 0;
        if (lower && order == 0)
            return emit(merge, &merge->upper, lower);
        if (merge->direction == FORWARD ? order > 0 : order < 0)
            break;
        status = emit(merge, &merge->upper, NULL);
    }
    return status || !lower ? status : emit(merge, NULL, lower);
}

int overlay_scan_pairs(const struct overlay *overlay, struct range range, enum direction direction,
                       pair_visitor *visit, void *context)
{
    struct merge merge;
    memset(&merge, 0, offsetof(struct merge, passed));
    merge.overlay = overlay;
    merge.range = range;
    merge.direction = direction;
    merge.visit = visit;
    merge.context = context;
    int status = start_upper(&merge);
    if (!status)
        status = overlay->lower.scan(overlay->lower.self, range, direction, take_lower, &merge);
    if (!status && !merge.stopped)
        status = take_lower(&merge, NULL);
    buffer_free(&merge.batch);
    return visit_result(status);
}

static int prefer_upper(void *context, const struct change *upper, const struct change *lower)
{
    struct change_relay *relay = context;
    return relay->visit(relay->context, upper ? upper : lower);
}

int overlay_scan(const struct overlay *overlay, struct range range, enum direction direction,
                 change_visitor *visit, void *context)
{
    return overlay_scan_pairs(overlay, range, direction, prefer_upper,
                              &(struct change_relay){visit, context});
}

int relay_item_as_change(void *change_relay, struct slice key, struct slice value)
{
    struct change_relay *relay = change_relay;
    return relay->visit(relay->context, &(struct change){key, value, false});
}

int relay_change_as_item(void *item_relay, const struct change *change)
{
    struct item_relay *relay = item_relay;
    return change->deleted ? 0 : relay->visit(relay->context, change->key, change->value);
}
