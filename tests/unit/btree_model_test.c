/* The B+-tree against an array, with keys whose prefixes come and go, through checkpoints and power
 * cuts. TANDEMFS_RUNS says how many seeds it tries. */
#include <stdlib.h>

#include "tests/unit/support/fixture.h"
#include "tests/unit/support/grove.h"

enum {
    KEYS = 1500,
    ROUNDS = 12,
    STEPS_PER_ROUND = 40,
};

struct model_key {
    size_t size;
    uint8_t data[PAGE_KEY_MAX];
};

/* A value follows from its stamp, which is 0 for none. */
struct state {
    uint32_t stamps[KEYS];
};

struct model {
    struct grove grove;
    uint64_t random;
    size_t count;
    size_t value_max;
    struct model_key keys[KEYS]; /* ascending */
    struct state now;
    struct state durable;
};

static struct slice key_at(const struct model *model, size_t index)
{
    return slice_of(model->keys[index].data, model->keys[index].size);
}

static struct slice value_at(const struct model *model, size_t index, uint8_t *bytes)
{
    uint32_t stamp = model->now.stamps[index];
    size_t limit = PAGE_ITEM_MAX - model->keys[index].size;
    return fill_bytes(bytes, stamp % 64 == 0 ? limit : stamp % min_u64(model->value_max, limit),
                      stamp);
}

static int compare_keys(const void *a, const void *b)
{
    const struct model_key *left = a, *right = b;
    return slice_compare(slice_of(left->data, left->size), slice_of(right->data, right->size));
}

/* Each key keeps some of the one before: mostly nearly all of it. */
static void make_keys(struct model *model, size_t size_max)
{
    uint64_t *random = &model->random;
    for (size_t i = 0; i < KEYS; i++) {
        struct model_key *key = &model->keys[i];
        *key = model->keys[i - (i > 0)];
        bool jumps = i == 0 || one_in(random, 60);
        key->size -= jumps ? random_below(random, key->size + 1) : min_u64(key->size, 3);
        size_t size = key->size + 1 + random_below(random, jumps ? size_max : 5);
        while (key->size < min_u64(size, size_max))
            key->data[key->size++] = (uint8_t)(random_below(random, 6) * 51);
    }
    qsort(model->keys, KEYS, sizeof *model->keys, compare_keys);
    for (size_t i = 0; i < KEYS; i++) {
        if (i == 0 || compare_keys(&model->keys[model->count - 1], &model->keys[i]))
            model->keys[model->count++] = model->keys[i];
    }
}

/* A store that page_room() allows must not add a page: the engine's promises of space rely on it.
 */
static void put(struct model *model, size_t index)
{
    uint8_t bytes[PAGE_ITEM_MAX];
    model->now.stamps[index] = 1 + (uint32_t)random_below(&model->random, UINT32_MAX);
    struct slice key = key_at(model, index), value = value_at(model, index, bytes);
    struct btree_path path;
    CHECK_OK(btree_locate(&model->grove.tree, key, &path));
    bool fits = page_room(path.pages[path.depth - 1]) >= PAGE_CELL_OVERHEAD + key.size + value.size;
    uint64_t allowed = grove_pages(&model->grove) + (fits ? 0 : path.depth + 1);
    CHECK_OK(btree_store(&path, value));
    for (int step = 0; step < path.depth; step++)
        CHECK(page_sound(path.pages[step]));
    btree_release(&path);
    CHECK(grove_pages(&model->grove) <= allowed);
}

static void erase(struct model *model, size_t index)
{
    model->now.stamps[index] = 0;
    CHECK_OK(grove_erase(&model->grove, key_at(model, index)));
}

struct cursor {
    const struct model *model;
    size_t low;
    size_t high;
    enum direction direction;
};

/* Returns KEYS at the end. */
static size_t advance(struct cursor *cursor)
{
    while (cursor->low < cursor->high) {
        size_t index = cursor->direction == FORWARD ? cursor->low++ : --cursor->high;
        if (cursor->model->now.stamps[index])
            return index;
    }
    return KEYS;
}

static int expect_item(void *context, struct slice key, struct slice value)
{
    struct cursor *cursor = context;
    uint8_t bytes[PAGE_ITEM_MAX];
    size_t index = advance(cursor);
    CHECK(index < KEYS && slice_equal(key, key_at(cursor->model, index)));
    CHECK(slice_equal(value, value_at(cursor->model, index, bytes)));
    return 0;
}

static void check_range(struct model *model, size_t low, size_t high)
{
    struct cursor cursor = {model, low, high, one_in(&model->random, 2) ? FORWARD : BACKWARD};
    struct range range = {low ? key_at(model, low) : slice_of(NULL, 0),
                          high < model->count ? key_at(model, high) : slice_of(NULL, 0)};
    CHECK_OK(btree_scan(&model->grove.tree, range, cursor.direction, expect_item, &cursor));
    CHECK_EQUAL(advance(&cursor), KEYS);
}

static void check_key(struct model *model, size_t index)
{
    uint8_t bytes[PAGE_ITEM_MAX];
    struct btree_value value;
    int error = btree_get(&model->grove.tree, key_at(model, index), &value);
    CHECK_EQUAL(error, model->now.stamps[index] ? 0 : -ENOENT);
    CHECK(error || slice_equal(slice_of(value.data, value.size), value_at(model, index, bytes)));
}

/* Changes keys that ascend, descend or lie scattered. */
static void change_some(struct model *model, bool shrinks)
{
    uint64_t *random = &model->random;
    size_t strides[] = {1, model->count - 1, 3, 1 + random_below(random, model->count)};
    size_t stride = strides[random_below(random, COUNT_OF(strides))];
    size_t index = random_below(random, model->count);
    bool erases = one_in(random, 6) != shrinks;
    for (uint64_t left = random_below(random, 120); left > 0; left--) {
        (erases ? erase : put)(model, index);
        index = (index + stride) % model->count;
    }
    check_key(model, random_below(random, model->count));
    check_range(model, index, min_u64(index + 1 + random_below(random, 60), model->count));
    if (one_in(random, 3))
        CHECK(pool_write_back(model->grove.pool) >= 0);
}

/* The tree goes on changing while the checkpoint is under way. */
static void run_round(struct model *model, bool shrinks)
{
    struct state frozen = model->now;
    grove_freeze(&model->grove);
    for (int step = 0; step < STEPS_PER_ROUND; step++)
        change_some(model, shrinks);
    if (one_in(&model->random, 5)) {
        pool_checkpoint_end(model->grove.pool, false);
    } else {
        CHECK_OK(grove_publish(&model->grove));
        model->durable = frozen;
    }
    if (one_in(&model->random, 4)) {
        grove_crash(&model->grove);
        model->now = model->durable;
    }
    check_range(model, 0, model->count);
}

TEST(the_tree_follows_the_model)
{
    static const size_t key_sizes[] = {PAGE_KEY_MAX, 40}, value_sizes[] = {8, 300, PAGE_ITEM_MAX};
    for (uint64_t run = 0; run < test_setting("TANDEMFS_RUNS", 6); run++) {
        uint64_t seed = test_seed(run);
        struct model *model = calloc(1, sizeof *model);
        CHECK(model);
        model->random = seed;
        model->value_max = value_sizes[seed % COUNT_OF(value_sizes)];
        make_keys(model, key_sizes[seed % COUNT_OF(key_sizes)]);
        grove_init(&model->grove, seed, seed % 5 ? 32 : 128);
        for (int round = 0; round < ROUNDS; round++)
            run_round(model, round % 6 >= 4);
        for (size_t index = 0; index < model->count; index++)
            erase(model, index);
        CHECK_EQUAL(grove_pages(&model->grove), 1);
        grove_free(&model->grove);
        free(model);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_tree_follows_the_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
