/* Read-ahead. A miss on a leaf notes which leaf a pass in key order would miss next. When that one
 * is missed soon after, the streak has grown, and as many leaves are read as it is long.
 *
 * So a pass is noticed whether it is one scan, many short ones, single reads or the writer's, and a
 * leaf that is in the pool costs nothing. Threads may overwrite each other's notes. */
#include "engines/bulk/btree_state.h"

enum {
    STREAK_MIN = 4, /* so many leaves are read one by one */
    STREAK_MAX = INT16_MAX,
    SKIPPED_MAX = 64, /* leaves in the pool between two misses of a streak */
    AGE_MIN = 4,      /* a note lasts for a number of misses, which grows with the pool */
};

/* A note is a page id, 16 bits of the miss count, 15 bits of streak and a bit of direction. */
static void expect(struct btree *tree, page_id id, enum direction direction, uint32_t streak)
{
    uint64_t note = (uint64_t)id << 32 | (uint64_t)(uint16_t)tree->misses << 16 |
                    min_u64(streak, STREAK_MAX) << 1 | direction;
    atomic_store_explicit(&tree->expected[id % BTREE_EXPECTED], note, memory_order_relaxed);
}

static uint32_t streak_before(struct btree *tree, page_id id, enum direction direction)
{
    uint64_t note =
        atomic_load_explicit(&tree->expected[id % BTREE_EXPECTED], memory_order_relaxed);
    uint16_t age = (uint16_t)(tree->misses - (note >> 16));
    bool holds = note >> 32 == id && (note & 1) == direction &&
                 age <= AGE_MIN + 2 * pool_fetch_limit(tree->pool);
    return holds ? (uint16_t)note >> 1 : 0;
}

/* Returns 0 beyond either end. */
static page_id child_if_any(const uint8_t *page, int cell)
{
    return page && cell >= 0 && cell < page_count(page) ? page_child(page, cell) : 0;
}

/* A streak that has reached the end of one parent is noted under the next. */
static uint32_t take_streak(struct btree *tree, const struct btree_step *step)
{
    uint32_t streak = streak_before(tree, step->id, step->direction);
    page_id parent = pool_page_id(tree->pool, step->parent);
    if (!streak && (streak = streak_before(tree, parent, step->direction)))
        expect(tree, parent, step->direction, 0);
    return streak;
}

void btree_plan_fetch(struct btree *tree, const struct btree_step *step, struct pool_fetch *fetch)
{
    fetch->ids[0] = step->id;
    fetch->count = 1;
    fetch->streak = 0;
    if (!step->parent || page_level(step->parent) > 1)
        return;
    tree->misses++;
    fetch->streak = take_streak(tree, step);
    size_t wanted =
        fetch->streak < STREAK_MIN ? 1 : min_u64(fetch->streak, pool_fetch_limit(tree->pool));
    int stride = step->direction == FORWARD ? 1 : -1, skipped = 0;
    page_id next;
    for (int cell = step->cell + stride; (next = child_if_any(step->parent, cell));
         cell += stride) {
        if (pool_holds(tree->pool, next)) {
            if (++skipped > SKIPPED_MAX)
                return;
        } else if (fetch->count < wanted) {
            fetch->ids[fetch->count++] = next;
        } else {
            break;
        }
    }
    if (!next)
        next = child_if_any(step->grandparent, step->parent_cell + stride);
    if (next)
        expect(tree, next, step->direction, fetch->streak + fetch->count);
}
