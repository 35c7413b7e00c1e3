/* Adds to a spill, keeps its runs few, and names them. */
#include "engines/spill/spill.h"

#include "base/array.h"

enum {
    FAN_IN = 16, /* how many runs of a size are merged into one */
    NAME_KEY_SIZE = 5,
    NAME_VALUE_SIZE = 16,
};

static void release_from(struct spill *spill, size_t first)
{
    while (spill->count > first)
        run_release(spill->runs[--spill->count]);
}

void spill_clear(struct spill *spill)
{
    release_from(spill, 0);
    free(spill->runs);
    spill->runs = NULL;
    spill->capacity = 0;
}

static int write_run(struct spill *spill, struct source source, struct run **run)
{
    int error = run_create(spill->home, ++*spill->serial, spill->will_commit, run);
    if (!error)
        error = run_extend(*run, source);
    if (error)
        run_release(*run);
    return error;
}

static int merge_from(struct spill *spill, size_t first)
{
    struct spill part = {.runs = spill->runs + first, .count = spill->count - first};
    struct run *merged;
    int error = write_run(spill, spill_source(&part), &merged);
    if (error)
        return error;
    for (size_t i = 0; i < part.count; i++)
        merged->batches += part.runs[i]->batches;
    release_from(spill, first);
    spill->runs[spill->count++] = merged;
    return 0;
}

/* The runs stay logarithmic in number, and so does how often a change is copied. */
static int merge_if_due(struct spill *spill)
{
    size_t first = spill->count, allowed = FAN_IN;
    for (uint64_t batches = FAN_IN; first > 0; batches *= FAN_IN, allowed += FAN_IN) {
        while (first > 0 && spill->runs[first - 1]->batches < batches)
            first--;
        if (spill->count - first >= allowed)
            return merge_from(spill, first);
    }
    return 0;
}

struct start {
    struct slice bound;
    bool found;
    bool above_bound;
};

static int note_start(void *context, const struct change *change)
{
    struct start *start = context;
    start->found = true;
    start->above_bound = slice_compare(change->key, start->bound) > 0;
    return VISIT_STOP;
}

static int add_batch(struct spill *spill, struct source batch, bool may_merge)
{
    struct run *newest = spill->count ? spill->runs[spill->count - 1] : NULL;
    struct start start = {.bound = newest ? run_last_key(newest) : slice_of(NULL, 0)};
    int error = batch.scan(batch.self, (struct range){0}, FORWARD, note_start, &start);
    if (error || !start.found)
        return error;
    /* So a load in key order, or one large record, makes one run. */
    if (newest && start.above_bound && newest->holders == 1 && !newest->kept)
        return run_extend(newest, batch);
    error = may_merge ? merge_if_due(spill) : 0;
    if (!error)
        error = ARRAY_RESERVE(spill->runs, spill->capacity, spill->count + 1);
    if (!error)
        error = write_run(spill, batch, &spill->runs[spill->count]);
    spill->count += !error;
    return error;
}

int spill_add(struct spill *spill, struct source batch)
{
    return add_batch(spill, batch, true);
}

static int scan_changes(void *self, UNUSED struct range range, UNUSED enum direction direction,
                        change_visitor *visit, void *context)
{
    struct slice rest = *(struct slice *)self;
    int status = 0;
    for (struct change change; !status && changes_next(&rest, &change);)
        status = visit(context, &change);
    return visit_result(status);
}

int spill_add_changes(struct spill *spill, struct slice changes)
{
    return add_batch(spill, (struct source){scan_changes, &changes}, false);
}

int spill_share(struct spill *spill, const struct spill *other)
{
    int error = ARRAY_RESERVE(spill->runs, spill->capacity, spill->count + other->count);
    for (size_t i = 0; !error && i < other->count; i++)
        spill->runs[spill->count++] = run_hold(other->runs[i]);
    return error;
}

uint64_t spill_bytes(const struct spill *spill)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < spill->count; i++)
        bytes += spill->runs[i]->size;
    return bytes;
}

uint64_t spill_key_count(const struct spill *spill)
{
    uint64_t count = 0;
    for (size_t i = 0; i < spill->count; i++)
        count += spill->runs[i]->key_count;
    return count;
}

int spill_sync(struct spill *spill)
{
    int error = 0;
    bool any_new = false;
    for (size_t i = 0; !error && i < spill->count; i++) {
        any_new |= spill->runs[i]->synced_size == 0;
        error = run_sync(spill->runs[i]);
    }
    if (!error && any_new)
        error = io_sync_folder(spill->home.io, BULK_SPILL_FOLDER);
    for (size_t i = 0; error && i < spill->count; i++)
        spill->runs[i]->failure = error;
    return error;
}

void spill_append_names(const struct spill *spill, struct buffer *changes)
{
    for (size_t i = 0; i < spill->count; i++) {
        uint8_t key[NAME_KEY_SIZE] = {SPILL_NAME_TAG}, value[NAME_VALUE_SIZE];
        put_u32(key + 1, __builtin_bswap32((uint32_t)i));
        put_u64(put_u64(value, spill->runs[i]->id), spill->runs[i]->size);
        changes_append(changes, &(struct change){slice_of(key, sizeof key),
                                                 slice_of(value, sizeof value), false});
    }
}

bool spill_is_named_by(struct slice changes)
{
    struct change first;
    return changes_next(&changes, &first) && first.key.data[0] == SPILL_NAME_TAG;
}

bool spill_has_names(const struct spill *spill, struct slice names)
{
    struct buffer own = {0};
    spill_append_names(spill, &own);
    bool same = slice_equal(buffer_slice(&own), names);
    buffer_free(&own);
    return same;
}

int spill_open(struct spill *spill, struct engine_home home, struct slice names)
{
    *spill = (struct spill){.home = home};
    int error = 0;
    for (struct change name; !error && changes_next(&names, &name);) {
        if (name.value.size != NAME_VALUE_SIZE)
            return io_damaged(home.io, "bulk/log", 0, "a record names a run that makes no sense");
        error = ARRAY_RESERVE(spill->runs, spill->capacity, spill->count + 1);
        if (!error)
            error = run_open(home, get_u64(name.value.data), get_u64(name.value.data + 8),
                             &spill->runs[spill->count]);
        spill->count += !error;
    }
    return error;
}
