/* Takes keys out of the B+-tree, and the pages that it then no longer needs. */
#include "engines/bulk/btree_state.h"

enum {
    /* A page below this looks for a neighbour in the pool, and below half of it on the disk too. */
    UNDERFULL = PAGE_CAPACITY / 2,
    /* A merged page keeps some room, or the next insertion would split it again. */
    MERGED_MAX = PAGE_CAPACITY * 7 / 8,
};

static void free_step(struct btree_path *path, int step)
{
    pool_free(path->tree->pool, path->pages[step]);
    path->pages[step] = NULL;
}

/* Needs the latch, and a dirty root. With one child left it hands over to that child. */
static void shorten(struct btree_path *path)
{
    uint8_t *root = path->pages[0];
    if (page_level(root) > 0 && page_count(root) == 0) {
        page_init(root, 0);
    } else if (page_level(root) > 0 && page_count(root) == 1) {
        path->tree->root = page_child(root, 0);
        free_step(path, 0);
    }
}

/* Pins the page beside that of `step`, under the same parent. Returns NULL if there is none, or if
 * it is not worth reading. */
static uint8_t *pin_neighbour(struct btree_path *path, int step, int cell)
{
    struct btree *tree = path->tree;
    uint8_t *parent = path->pages[step - 1], *page = NULL;
    if (cell < 0 || cell >= page_count(parent))
        return NULL;
    struct btree_step way = {.direction = cell < path->cells[step - 1] ? BACKWARD : FORWARD};
    if (step > 1)
        btree_step_down(&way, path->pages[step - 2], path->cells[step - 2]);
    btree_step_down(&way, parent, cell);
    if (page_used(path->pages[step]) >= UNDERFULL / 2)
        page = pool_try_pin(tree->pool, way.id);
    else if (btree_pin(tree, &way, &page))
        return NULL;
    if (page && (page == path->pages[step] || btree_check_level(tree, parent, page))) {
        pool_unpin(tree->pool, page);
        return NULL;
    }
    return page;
}

/* `cell` is the parent's for `right`. */
static bool prepare_merge(struct pool *pool, uint8_t *parent, int cell, uint8_t *left,
                          uint8_t *right)
{
    uint8_t *pages[] = {parent, left, right};
    return page_merged_size(left, right, page_suffix(parent, cell)) <= MERGED_MAX &&
           pool_can_spare(pool, pages, COUNT_OF(pages)) && !pool_dirty(pool, parent) &&
           !pool_dirty(pool, left) && !pool_dirty(pool, right);
}

/* Merges the page of `step` with its neighbour on that side, if it can. */
static bool merge(struct btree_path *path, int step, enum direction side)
{
    struct btree *tree = path->tree;
    int own_cell = path->cells[step - 1], cell = own_cell + (side == FORWARD);
    uint8_t *neighbour = pin_neighbour(path, step, side == FORWARD ? cell : cell - 1);
    if (!neighbour)
        return false;
    uint8_t *parent = path->pages[step - 1];
    uint8_t *left = side == FORWARD ? path->pages[step] : neighbour;
    uint8_t *right = side == FORWARD ? neighbour : path->pages[step];
    if (!prepare_merge(tree->pool, parent, cell, left, right)) {
        pool_unpin(tree->pool, neighbour);
        return false;
    }
    pthread_rwlock_wrlock(tree->latch);
    page_merge(left, right, page_suffix(parent, cell));
    page_remove(parent, cell);
    pool_free(tree->pool, right);
    path->pages[step] = left;
    if (step == 1)
        shorten(path);
    pthread_rwlock_unlock(tree->latch);
    pool_note(tree->pool, POOL_MERGE);
    return true;
}

/* The tree is sound without this, so whatever fails here only ends it. */
static void merge_upwards(struct btree_path *path, int step)
{
    for (; step > 0 && page_used(path->pages[step]) < UNDERFULL; step--) {
        bool only_child = page_count(path->pages[step - 1]) == 1;
        if (!only_child && !merge(path, step, BACKWARD) && !merge(path, step, FORWARD))
            return;
    }
}

int btree_erase(struct btree_path *path)
{
    INVARIANT(path->found);
    int top = path->depth - 1;
    while (top > 0 && page_count(path->pages[top]) == 1)
        top--;
    int error = btree_dirty_from(path, top);
    if (error)
        return error;

    pthread_rwlock_wrlock(path->tree->latch);
    page_remove(path->pages[top], path->cells[top]);
    for (int step = top + 1; step < path->depth; step++)
        free_step(path, step);
    if (top == 0)
        shorten(path);
    pthread_rwlock_unlock(path->tree->latch);
    merge_upwards(path, top);
    return 0;
}
