/* What the source files of the B+-tree share. */
#pragma once

#include "engines/bulk/btree.h"

/* A page on the way down, and how it was reached. The pages above it are pinned. */
struct btree_step {
    page_id id;
    enum direction direction; /* in which the caller may go on from here */
    uint8_t *parent;          /* NULL for the root */
    int cell;
    uint8_t *grandparent; /* may be NULL */
    int parent_cell;
};

static inline void btree_step_down(struct btree_step *step, uint8_t *page, int cell)
{
    step->grandparent = step->parent;
    step->parent_cell = step->cell;
    step->parent = page;
    step->cell = cell;
    step->id = page_child(page, cell);
}

/* btree_ahead.c. For the writer, or under the latch: says what to read for a page that is not in
 * the pool. */
void btree_plan_fetch(struct btree *tree, const struct btree_step *step, struct pool_fetch *fetch);

/* btree_read.c */

/* For the writer, or under the latch. Reads the page if need be. */
MUST_CHECK int btree_pin(struct btree *tree, const struct btree_step *step, uint8_t **page);
/* Checks that a page found under `parent`, which is NULL for the root, is one level below it. */
MUST_CHECK int btree_check_level(struct btree *tree, const uint8_t *parent, const uint8_t *page);

/* btree_write.c. Prepares the pages of the path from step `top` down for a change. */
MUST_CHECK int btree_dirty_from(struct btree_path *path, int top);
