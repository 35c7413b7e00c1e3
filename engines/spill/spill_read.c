/* Reads the runs of a spill as one. */
#include <stdlib.h>

#include "engines/spill/spill.h"

enum {
    CHANGE_BYTES_MIN = 3,
};

static int get_from_run(const struct run *run, struct slice key, uint64_t hash, bool *deleted,
                        struct engine_value *value)
{
    size_t blocks = slice_compare(key, run_last_key(run)) > 0 ? 0 : run_blocks_up_to(run, key);
    if (blocks == 0 || !run_block_may_hold(run, blocks - 1, hash))
        return -ENOENT;
    uint8_t bytes[RUN_BLOCK_MAX];
    struct slice changes;
    int error = run_read_block(run, blocks - 1, bytes, &changes);
    for (struct change change; !error && changes_next(&changes, &change);) {
        if (!slice_equal(change.key, key))
            continue;
        *deleted = change.deleted;
        if (value) {
            value->size = change.value.size;
            slice_copy(value->data, change.value);
        }
        return 0;
    }
    return error ? error : -ENOENT;
}

int spill_get(const struct spill *spill, struct slice key, bool *deleted,
              struct engine_value *value)
{
    uint64_t hash = spill->count ? run_hash(key) : 0;
    int error = -ENOENT;
    for (size_t i = spill->count; error == -ENOENT && i-- > 0;)
        error = get_from_run(spill->runs[i], key, hash, deleted, value);
    return error;
}

/* A place in one run. */
struct cursor {
    const struct run *run;
    size_t block;
    struct slice changes;
    size_t left;       /* changes of the block that are still to come, going backward */
    struct slice rest; /* the same, going forward */
    struct change current;
    uint16_t starts[RUN_BLOCK_MAX / CHANGE_BYTES_MIN];
    uint8_t bytes[RUN_BLOCK_MAX];
};

struct scan {
    struct range range;
    enum direction direction;
    struct cursor **cursors; /* those that have not ended, oldest run first */
    size_t count;
};

static int enter_block(struct cursor *cursor, size_t block, enum direction direction)
{
    cursor->block = block;
    cursor->left = 0;
    int error = run_read_block(cursor->run, block, cursor->bytes, &cursor->changes);
    cursor->rest = cursor->changes;
    while (direction == BACKWARD && cursor->rest.size) {
        cursor->starts[cursor->left++] = (uint16_t)(cursor->changes.size - cursor->rest.size);
        INVARIANT(changes_next(&cursor->rest, &cursor->current));
    }
    return error;
}

/* Returns 1, 0 at the run's end, or an error. */
static int step(struct cursor *cursor, enum direction direction)
{
    if (cursor->rest.size == 0 && cursor->left == 0) {
        size_t block = direction == FORWARD ? cursor->block + 1 : cursor->block - 1;
        if (block >= cursor->run->block_count)
            return 0;
        int error = enter_block(cursor, block, direction);
        if (error)
            return error;
    }
    if (direction == FORWARD)
        return changes_next(&cursor->rest, &cursor->current);
    struct slice from = slice_skip(cursor->changes, cursor->starts[--cursor->left]);
    return changes_next(&from, &cursor->current);
}

static bool is_past_end(const struct scan *scan, struct slice key)
{
    return scan->direction == FORWARD ? range_ends_before(scan->range, key)
                                      : slice_compare(key, scan->range.low) < 0;
}

/* Goes on to the next change in the range, and drops the cursor if there is none. */
static int advance(struct scan *scan, size_t index)
{
    struct cursor *cursor = scan->cursors[index];
    int status;
    while ((status = step(cursor, scan->direction)) > 0 &&
           !is_past_end(scan, cursor->current.key)) {
        if (range_holds(scan->range, cursor->current.key))
            return 0;
    }
    free(cursor);
    memmove(&scan->cursors[index], &scan->cursors[index + 1],
            (--scan->count - index) * sizeof(void *));
    return status < 0 ? status : 0;
}

static int add_cursor(struct scan *scan, const struct run *run)
{
    struct range range = scan->range;
    size_t end = range.high.size ? run_blocks_up_to(run, range.high) : run->block_count;
    if (end == 0 || slice_compare(range.low, run_last_key(run)) > 0)
        return 0;
    struct cursor *cursor = malloc(sizeof *cursor);
    if (!cursor)
        return -ENOMEM;
    scan->cursors[scan->count++] = cursor;
    cursor->run = run;
    size_t blocks = scan->direction == FORWARD ? max_u64(run_blocks_up_to(run, range.low), 1) : end;
    int error = enter_block(cursor, blocks - 1, scan->direction);
    return error ? error : advance(scan, scan->count - 1);
}

/* The cursor whose key comes next; of several, that of the newest run. */
static size_t leader(const struct scan *scan, bool *tied)
{
    size_t best = scan->count - 1;
    *tied = false;
    for (size_t i = best; i-- > 0;) {
        int order = slice_compare(scan->cursors[i]->current.key, scan->cursors[best]->current.key);
        *tied |= order == 0;
        if (scan->direction == FORWARD ? order < 0 : order > 0)
            best = i;
    }
    return best;
}

static int visit_next(struct scan *scan, change_visitor *visit, void *context)
{
    bool tied;
    size_t best = leader(scan, &tied);
    const struct change *change = &scan->cursors[best]->current;
    int status = visit(context, change);
    for (size_t i = best; !status && tied && i-- > 0;) {
        size_t count = scan->count;
        if (slice_equal(scan->cursors[i]->current.key, change->key))
            status = advance(scan, i);
        best -= count - scan->count;
    }
    return status ? status : advance(scan, best);
}

static int scan_spill(void *self, struct range range, enum direction direction,
                      change_visitor *visit, void *context)
{
    const struct spill *spill = self;
    if (spill->count == 0)
        return 0;
    struct scan scan = {range, direction, calloc(spill->count, sizeof(void *)), 0};
    if (!scan.cursors)
        return -ENOMEM;
    int status = 0;
    for (size_t i = 0; !status && i < spill->count; i++)
        status = add_cursor(&scan, spill->runs[i]);
    while (!status && scan.count > 0)
        status = visit_next(&scan, visit, context);
    while (scan.count > 0)
        free(scan.cursors[--scan.count]);
    free(scan.cursors);
    return visit_result(status);
}

struct source spill_source(const struct spill *spill)
{
    return (struct source){scan_spill, (void *)spill};
}
