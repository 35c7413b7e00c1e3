/* The B+-tree's writer. A change first gets every page that it may need, and then cannot fail. */
#include "engines/bulk/btree.h"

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
    int error = btree_pin(tree, tree->root, &root);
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
    uint8_t *parent = NULL;
    for (page_id id = tree->root;;) {
        uint8_t *page;
        int error = btree_pin(tree, id, &page);
        if (error)
            return error;
        int *cell = &path->cells[path->depth];
        path->pages[path->depth++] = page;
        error = btree_check_level(tree, parent, page);
        if (error)
            return error;
        if (page_level(page) == 0) {
            *cell = page_lower_bound(page, key);
            path->found = *cell < page_count(page) && slice_equal(page_key(page, *cell), key);
            return 0;
        }
        *cell = page_route(page, key, false);
        id = page_child(page, *cell);
        parent = page;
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

static int dirty_from(struct btree_path *path, int top)
{
    int error = 0;
    for (int step = top; !error && step < path->depth; step++)
        error = pool_dirty(path->tree->pool, path->pages[step]);
    return error;
}

/* How many pages, from the leaf up, may have to split for a cell of `size` bytes. */
static int splits_at_most(const struct btree_path *path, size_t size)
{
    int step = path->depth - 1;
    if (path->found)
        size -= min_u64(size, page_cell_size(path->pages[step], path->cells[step]));
    for (; step >= 0 && page_room(path->pages[step]) < size; step--)
        size = PAGE_CELL_OVERHEAD + PAGE_KEY_MAX + sizeof(page_id);
    return path->depth - 1 - step;
}

/* The shortest key that is above all of `left`, and not above any of `right`. */
static struct slice separator(const uint8_t *left, const uint8_t *right)
{
    struct slice first = page_key(right, 0);
    if (page_level(right) > 0)
        return first;
    struct slice last = page_key(left, page_count(left) - 1);
    size_t shared = 0;
    while (shared < last.size && last.data[shared] == first.data[shared])
        shared++;
    return slice_of(first.data, shared + 1);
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
    uint8_t child[sizeof(page_id)];
    int used = 0;
    for (int step = path->depth - 1; step >= 0; step--) {
        uint8_t *page = path->pages[step];
        int cell = path->cells[step] + (page_level(page) > 0);
        if (page_room(page) >= PAGE_CELL_OVERHEAD + key.size + value.size) {
            page_insert(page, cell, key, value);
            return used;
        }
        INVARIANT(used < spares->count);
        uint8_t *right = spares->pages[used++];
        page_split(page, right, cell, key, value);
        key = separator(page, right);
        put_u32(child, pool_page_id(path->tree->pool, right));
        value = slice_of(child, sizeof child);
    }
    INVARIANT(used < spares->count);
    add_root(path->tree, spares->pages[used], path->depth, key, value);
    return used + 1;
}

int btree_store(struct btree_path *path, struct slice value)
{
    struct btree *tree = path->tree;
    INVARIANT(path->depth > 0 && path->key.size + value.size <= PAGE_ITEM_MAX);
    uint8_t *leaf = path->pages[path->depth - 1];
    int cell = path->cells[path->depth - 1];
    int splits = splits_at_most(path, PAGE_CELL_OVERHEAD + path->key.size + value.size);
    bool root_splits = splits == path->depth;
    int error = dirty_from(path, root_splits ? 0 : path->depth - 1 - splits);
    if (error)
        return error;

    struct spares spares = {.count = 0};
    int used = 0;
    pthread_rwlock_wrlock(tree->latch);
    while (!error && spares.count < splits + root_splits) {
        error = pool_new(tree->pool, &spares.pages[spares.count]);
        spares.count += !error;
    }
    if (!error && path->found && page_value(leaf, cell).size == value.size) {
        page_overwrite(leaf, cell, value);
    } else if (!error) {
        if (path->found)
            page_remove(leaf, cell);
        used = insert_upwards(path, value, &spares);
    }
    for (int i = 0; i < spares.count; i++)
        (i < used ? pool_unpin : pool_free)(tree->pool, spares.pages[i]);
    pthread_rwlock_unlock(tree->latch);
    return error;
}

static void free_step(struct btree_path *path, int step)
{
    pool_free(path->tree->pool, path->pages[step]);
    path->pages[step] = NULL;
}

/* Pages go when they are empty. A root with one child left hands over to that child. */
int btree_erase(struct btree_path *path)
{
    struct btree *tree = path->tree;
    INVARIANT(path->found);
    int top = path->depth - 1;
    while (top > 0 && page_count(path->pages[top]) == 1)
        top--;
    int error = dirty_from(path, top);
    if (error)
        return error;

    pthread_rwlock_wrlock(tree->latch);
    uint8_t *page = path->pages[top];
    page_remove(page, path->cells[top]);
    for (int step = top + 1; step < path->depth; step++)
        free_step(path, step);
    if (top == 0 && page_level(page) > 0 && page_count(page) == 0) {
        page_init(page, 0);
    } else if (top == 0 && page_level(page) > 0 && page_count(page) == 1) {
        tree->root = page_child(page, 0);
        free_step(path, 0);
    }
    pthread_rwlock_unlock(tree->latch);
    return 0;
}
