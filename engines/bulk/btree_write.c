/* The B+-tree's writer. A change first gets every page that it may need, and then cannot fail. */
#include "engines/bulk/btree_state.h"

/* New pages, pinned. */
struct spares {
    uint8_t *pages[BTREE_DEPTH_MAX + 1];
    int count;
};

int btree_create(struct btree *tree)
{
    uint8_t *page;
    int error = pool_new(tree->pool, &page);
    if (error)
        return error;
    page_init(page, 0);
    tree->root = pool_page_id(tree->pool, page);
    pool_unpin(tree->pool, page);
    return 0;
}

int btree_depth(struct btree *tree, int *depth)
{
    uint8_t *root;
    int error = btree_pin(tree, &(struct btree_step){.id = tree->root}, &root);
    if (error)
        return error;
    *depth = page_level(root) + 1;
    pool_unpin(tree->pool, root);
    return 0;
}

int btree_locate(struct btree *tree, struct slice key, struct btree_path *path)
{
    path->tree = tree;
    path->key = key;
    path->depth = 0;
    path->found = false;
    pool_note(tree->pool, POOL_LOOKUP);
    for (struct btree_step step = {.id = tree->root};;) {
        uint8_t *page;
        int error = btree_pin(tree, &step, &page);
        if (error)
            return error;
        int at = path->depth++;
        path->pages[at] = page;
        error = btree_check_level(tree, step.parent, page);
        if (error)
            return error;
        int cell = page_seek(page, key, tree->last_cells[at]);
        path->cells[at] = tree->last_cells[at] = cell;
        if (page_level(page) == 0) {
            path->found = page_has_key(page, cell, key);
            return 0;
        }
        btree_step_down(&step, page, cell);
    }
}

struct slice btree_path_value(const struct btree_path *path)
{
    return page_value(path->pages[path->depth - 1], path->cells[path->depth - 1]);
}

void btree_release(struct btree_path *path)
{
    while (path->depth > 0) {
        uint8_t *page = path->pages[--path->depth];
        if (page)
            pool_unpin(path->tree->pool, page);
    }
}

int btree_dirty_from(struct btree_path *path, int top)
{
    int error = 0;
    for (int step = top; !error && step < path->depth; step++)
        error = pool_dirty(path->tree->pool, path->pages[step]);
    return error;
}

/* How many pages, from the leaf up, may have to split. */
static int splits_at_most(const struct btree_path *path, size_t value_size)
{
    int step = path->depth - 1;
    if (page_fits(path->pages[step], path->key, value_size, path->found ? path->cells[step] : -1))
        return 0;
    do
        step--;
    while (step >= 0 &&
           page_room(path->pages[step]) < PAGE_CELL_OVERHEAD + PAGE_KEY_MAX + sizeof(page_id));
    return path->depth - 1 - step;
}

static void add_root(struct btree *tree, uint8_t *root, int level, struct slice key,
                     struct slice child)
{
    INVARIANT(level < BTREE_DEPTH_MAX);
    uint8_t old_root[sizeof(page_id)];
    put_u32(old_root, tree->root);
    page_init(root, level);
    page_insert(root, 0, slice_of(NULL, 0), slice_of(old_root, sizeof old_root));
    page_insert(root, 1, key, child);
    tree->root = pool_page_id(tree->pool, root);
}

/* Returns how many of the spares it used, from the first on. */
static int insert_upwards(struct btree_path *path, struct slice value, const struct spares *spares)
{
    struct slice key = path->key;
    uint8_t child[sizeof(page_id)], separator[PAGE_KEY_MAX];
    int used = 0;
    for (int step = path->depth - 1; step >= 0; step--) {
        uint8_t *page = path->pages[step];
        int cell = path->cells[step] + (page_level(page) > 0);
        if (page_fits(page, key, value.size, -1)) {
            page_insert(page, cell, key, value);
            return used;
        }
        INVARIANT(used < spares->count);
        uint8_t *right = spares->pages[used++];
        page_split(page, right, cell, key, value);
        key = page_separator(page, right, separator);
        pool_note(path->tree->pool, POOL_SPLIT);
        put_u32(child, pool_page_id(path->tree->pool, right));
        value = slice_of(child, sizeof child);
    }
    INVARIANT(used < spares->count);
    add_root(path->tree, spares->pages[used], path->depth, key, value);
    return used + 1;
}

/* Readers go on meanwhile, since a new page may have to wait for a frame or a place. */
static int get_spares(struct btree *tree, int count, struct spares *spares)
{
    int error = 0;
    if (count && !pool_has_ids(tree->pool, count)) {
        pthread_rwlock_wrlock(tree->latch);
        error = pool_provide_ids(tree->pool, count);
        pthread_rwlock_unlock(tree->latch);
    }
    while (!error && spares->count < count) {
        error = pool_new(tree->pool, &spares->pages[spares->count]);
        spares->count += !error;
    }
    return error;
}

int btree_store(struct btree_path *path, struct slice value)
{
    struct btree *tree = path->tree;
    INVARIANT(path->depth > 0 && path->key.size + value.size <= PAGE_ITEM_MAX);
    uint8_t *leaf = path->pages[path->depth - 1];
    int cell = path->cells[path->depth - 1];
    int splits = splits_at_most(path, value.size);
    bool root_splits = splits == path->depth;
    int error = btree_dirty_from(path, root_splits ? 0 : path->depth - 1 - splits);
    if (error)
        return error;

    struct spares spares = {.count = 0};
    int used = 0;
    error = get_spares(tree, splits + root_splits, &spares);
    pthread_rwlock_wrlock(tree->latch);
    if (!error && !(path->found && page_overwrite(leaf, cell, value))) {
        if (path->found)
            page_remove(leaf, cell);
        used = insert_upwards(path, value, &spares);
    }
    for (int i = 0; i < spares.count; i++)
        (i < used ? pool_unpin : pool_free)(tree->pool, spares.pages[i]);
    pthread_rwlock_unlock(tree->latch);
    return error;
}
