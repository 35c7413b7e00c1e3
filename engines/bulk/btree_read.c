/* The B+-tree's readers. */
#include "engines/bulk/btree_state.h"

enum {
    /* After this many misses a reader keeps the latch during I/O, so that it cannot starve. */
    PATIENT_MISSES = 2 * BTREE_DEPTH_MAX,
};

/* A key that bounds a leaf. Empty at either end of the tree. */
struct fence {
    size_t size;
    uint8_t data[PAGE_KEY_MAX];
};

/* Which leaf to find: the one for `key` going FORWARD, the one with the keys just below it going
 * BACKWARD, where an empty key is above all. */
struct target {
    struct slice key;
    enum direction direction;
    struct fence *fence; /* if given, gets the leaf's bound in that direction */
};

static _Thread_local uint64_t lone_misses;

uint64_t btree_lone_misses(void)
{
    return lone_misses;
}

int btree_check_level(struct btree *tree, const uint8_t *parent, const uint8_t *page)
{
    if (parent ? page_level(page) == page_level(parent) - 1 : page_level(page) < BTREE_DEPTH_MAX)
        return 0;
    return pool_reject(tree->pool, pool_page_id(tree->pool, page), "is on the wrong level");
}

int btree_pin(struct btree *tree, const struct btree_step *step, uint8_t **page)
{
    *page = pool_try_pin(tree->pool, step->id);
    if (*page)
        return 0;
    struct pool_fetch fetch;
    btree_plan_fetch(tree, step, &fetch);
    int error = pool_fetch(tree->pool, &fetch, page);
    return error == -ENOENT ? pool_reject(tree->pool, step->id, "is in the tree but not the map")
                            : error;
}

static int choose_cell(const uint8_t *page, const struct target *target)
{
    bool backward = target->direction == BACKWARD;
    int cell = backward && target->key.size == 0 ? page_count(page) - 1
                                                 : page_route(page, target->key, backward);
    int bound = backward ? cell : cell + 1;
    if (target->fence && bound > 0 && bound < page_count(page)) {
        struct slice key = page_suffix(page, bound);
        slice_copy(target->fence->data, key);
        target->fence->size = key.size;
    }
    return cell;
}

/* Pins the leaf. Given `missing`, it reads nothing, but returns -EAGAIN and what to read first. */
static int descend(struct btree *tree, const struct target *target, struct pool_fetch *missing,
                   uint8_t **leaf)
{
    if (target->fence)
        target->fence->size = 0;
    struct btree_step step = {.id = tree->root, .direction = target->direction};
    uint8_t *above = NULL;
    int error = 0;
    for (;;) {
        uint8_t *page = pool_try_pin(tree->pool, step.id);
        if (!page && missing)
            btree_plan_fetch(tree, &step, missing);
        if (!page)
            error = missing ? -EAGAIN : btree_pin(tree, &step, &page);
        if (!error)
            error = btree_check_level(tree, step.parent, page);
        if (above)
            pool_unpin(tree->pool, above);
        above = step.parent;
        if (error && page)
            pool_unpin(tree->pool, page);
        *leaf = page;
        if (error || page_level(page) == 0)
            break;
        btree_step_down(&step, page, choose_cell(page, target));
    }
    if (above)
        pool_unpin(tree->pool, above);
    return error;
}

/* On success the leaf is pinned and the latch held: end with leave_leaf(). */
static int enter_leaf(struct btree *tree, const struct target *target, uint8_t **leaf)
{
    pool_note(tree->pool, POOL_LOOKUP);
    for (int misses = 0;; misses++) {
        struct pool_fetch missing;
        missing.count = 0;
        pthread_rwlock_rdlock(tree->latch);
        int error = descend(tree, target, misses < PATIENT_MISSES ? &missing : NULL, leaf);
        if (!error)
            return 0;
        pthread_rwlock_unlock(tree->latch);
        if (error != -EAGAIN || misses == PATIENT_MISSES)
            return error;
        uint8_t *page;
        lone_misses += missing.count == 1;
        error = pool_fetch(tree->pool, &missing, &page);
        if (!error)
            pool_unpin(tree->pool, page);
        else if (error != -ENOENT) /* which only means that the writer has freed it since */
            return error;
    }
}

static void leave_leaf(struct btree *tree, uint8_t *leaf)
{
    pool_unpin(tree->pool, leaf);
    pthread_rwlock_unlock(tree->latch);
}

int btree_get(struct btree *tree, struct slice key, struct btree_value *value)
{
    uint8_t *leaf;
    int error = enter_leaf(tree, &(struct target){key, FORWARD, NULL}, &leaf);
    if (error)
        return error;
    int cell = page_lower_bound(leaf, key);
    bool found = page_has_key(leaf, cell, key);
    if (found) {
        value->size = page_value(leaf, cell).size;
        slice_copy(value->data, page_value(leaf, cell));
    }
    leave_leaf(tree, leaf);
    return found ? 0 : -ENOENT;
}

/* A key may bring more than one page, if it continues a pass. */
static void add_to_fetch(struct pool_fetch *all, const struct pool_fetch *more, size_t limit)
{
    for (size_t i = 0; i < all->count; i++) {
        if (all->ids[i] == more->ids[0])
            return;
    }
    for (size_t i = 0; i < more->count && all->count < limit; i++)
        all->ids[all->count++] = more->ids[i];
}

void btree_prefetch(struct btree *tree, const struct slice *keys, size_t count)
{
    struct pool_fetch all = {0}, missing = {0};
    size_t limit = pool_fetch_limit(tree->pool);
    uint8_t *page;
    for (size_t i = 0; i < count && all.count < limit; i++) {
        pthread_rwlock_rdlock(tree->latch);
        int error = descend(tree, &(struct target){keys[i], FORWARD, NULL}, &missing, &page);
        if (!error)
            pool_unpin(tree->pool, page);
        pthread_rwlock_unlock(tree->latch);
        if (error == -EAGAIN)
            add_to_fetch(&all, &missing, limit);
    }
    if (all.count > 0 && pool_fetch(tree->pool, &all, &page) == 0)
        pool_unpin(tree->pool, page);
}

static int visit_leaf(const uint8_t *leaf, struct range range, enum direction direction,
                      item_visitor *visit, void *context)
{
    int first = page_lower_bound(leaf, range.low);
    int end = range.high.size ? page_lower_bound(leaf, range.high) : page_count(leaf);
    uint8_t key[PAGE_KEY_MAX];
    uint8_t *suffix = slice_copy(key, page_prefix(leaf));
    int status = 0;
    for (int step = 0; !status && step < end - first; step++) {
        int cell = direction == FORWARD ? first + step : end - 1 - step;
        size_t size = slice_copy(suffix, page_suffix(leaf, cell)) - key;
        status = visit(context, slice_of(key, size), page_value(leaf, cell));
    }
    return status;
}

int btree_scan(struct btree *tree, struct range range, enum direction direction,
               item_visitor *visit, void *context)
{
    struct slice *start = direction == FORWARD ? &range.low : &range.high;
    struct fence fences[2];
    for (int turn = 0;; turn ^= 1) {
        uint8_t *leaf, copy[PAGE_BYTES];
        int status = enter_leaf(tree, &(struct target){*start, direction, &fences[turn]}, &leaf);
        if (status)
            return status;
        memcpy(copy + PAGE_POOL_HEADER, leaf + PAGE_POOL_HEADER, PAGE_BYTES - PAGE_POOL_HEADER);
        leave_leaf(tree, leaf);

        status = visit_leaf(copy, range, direction, visit, context);
        *start = slice_of(fences[turn].data, fences[turn].size);
        if (status || start->size == 0 || range_ends_before(range, range.low))
            return visit_result(status);
    }
}
