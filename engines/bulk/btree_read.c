/* The B+-tree's readers. */
#include "engines/bulk/btree.h"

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

int btree_check_level(struct btree *tree, const uint8_t *parent, const uint8_t *page)
{
    if (parent ? page_level(page) == page_level(parent) - 1 : page_level(page) < BTREE_DEPTH_MAX)
        return 0;
    return pool_reject(tree->pool, pool_page_id(tree->pool, page), "is on the wrong level");
}

int btree_pin(struct btree *tree, page_id id, uint8_t **page)
{
    *page = pool_try_pin(tree->pool, id);
    int error = *page ? 0 : pool_pin(tree->pool, id, page);
    return error == -ENOENT ? pool_reject(tree->pool, id, "is in the tree but not the map") : error;
}

static page_id choose_child(const uint8_t *page, const struct target *target)
{
    bool backward = target->direction == BACKWARD;
    int cell = backward && target->key.size == 0 ? page_count(page) - 1
                                                 : page_route(page, target->key, backward);
    int bound = backward ? cell : cell + 1;
    if (target->fence && bound > 0 && bound < page_count(page)) {
        struct slice key = page_key(page, bound);
        slice_copy(target->fence->data, key);
        target->fence->size = key.size;
    }
    return page_child(page, cell);
}

/* Pins the leaf; or returns -EAGAIN and the page to read first, unless `blocking`. */
static int descend(struct btree *tree, const struct target *target, bool blocking, uint8_t **leaf,
                   page_id *missing)
{
    if (target->fence)
        target->fence->size = 0;
    uint8_t *parent = NULL;
    for (page_id id = tree->root;; id = choose_child(parent, target)) {
        uint8_t *page = pool_try_pin(tree->pool, id);
        int error = page ? 0 : blocking ? btree_pin(tree, id, &page) : -EAGAIN;
        if (!error)
            error = btree_check_level(tree, parent, page);
        if (parent)
            pool_unpin(tree->pool, parent);
        if (error && page)
            pool_unpin(tree->pool, page);
        *missing = id;
        *leaf = parent = page;
        if (error || page_level(page) == 0)
            return error;
    }
}

/* On success the leaf is pinned and the latch held: end with leave_leaf(). */
static int enter_leaf(struct btree *tree, const struct target *target, uint8_t **leaf)
{
    for (int misses = 0;; misses++) {
        page_id missing;
        pthread_rwlock_rdlock(tree->latch);
        int error = descend(tree, target, misses >= PATIENT_MISSES, leaf, &missing);
        if (!error)
            return 0;
        pthread_rwlock_unlock(tree->latch);
        if (error != -EAGAIN)
            return error;
        uint8_t *page;
        error = pool_pin(tree->pool, missing, &page);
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
    bool found = cell < page_count(leaf) && slice_equal(page_key(leaf, cell), key);
    if (found) {
        value->size = page_value(leaf, cell).size;
        slice_copy(value->data, page_value(leaf, cell));
    }
    leave_leaf(tree, leaf);
    return found ? 0 : -ENOENT;
}

static int visit_leaf(const uint8_t *leaf, struct range range, enum direction direction,
                      item_visitor *visit, void *context)
{
    int first = page_lower_bound(leaf, range.low);
    int end = range.high.size ? page_lower_bound(leaf, range.high) : page_count(leaf);
    int status = 0;
    for (int step = 0; !status && step < end - first; step++) {
        int cell = direction == FORWARD ? first + step : end - 1 - step;
        status = visit(context, page_key(leaf, cell), page_value(leaf, cell));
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
