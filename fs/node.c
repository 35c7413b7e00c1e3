#include "fs/node.h"

#include <stdlib.h>

#include "fs/file.h"
#include "fs/fs.h"

/* Above every serial number, and below the control files. */
#define RETIRED_INOS (UINT64_C(1) << 61)

enum {
    FIRST_BUCKETS = 16,
};

void node_table_init(struct node_table *table)
{
    *table = (struct node_table){0};
    list_init(&table->all);
    list_init(&table->open);
    list_init(&table->fresh);
}

static void free_node(struct node *node)
{
    node->view->fs->node_count--;
    free(node->long_name);
    free(node);
}

void node_table_destroy(struct node_table *table)
{
    LIST_EACH(struct node, node, &table->all, link)
        free_node(node);
    free(table->buckets);
}

static struct node **bucket_of(const struct node_table *table, uint64_t ino)
{
    return &table->buckets[(ino * UINT64_C(0x9e3779b97f4a7c15) >> 32) % table->bucket_count];
}

static void add_to_bucket(struct node_table *table, struct node *node)
{
    struct node **bucket = bucket_of(table, node->ino);
    node->next_in_bucket = *bucket;
    *bucket = node;
}

/* Without memory the chains just get longer. */
static void resize(struct node_table *table, size_t count)
{
    count = max_u64(FIRST_BUCKETS, count);
    struct node **buckets = calloc(count, sizeof(void *));
    if (!buckets)
        return;
    free(table->buckets);
    table->buckets = buckets;
    table->bucket_count = count;
    LIST_EACH(struct node, node, &table->all, link)
        add_to_bucket(table, node);
}

struct node *node_new(struct view *view, uint64_t ino, mode_t type)
{
    struct node *node = malloc(sizeof *node);
    if (!node)
        return NULL;
    *node = (struct node){.view = view, .ino = ino, .type = type & S_IFMT, .folder = ROOT_FOLDER};
    list_init(&node->link);
    list_init(&node->handles);
    list_init(&node->open_link);
    list_init(&node->fresh_link);
    return node;
}

struct node *node_find(struct view *view, uint64_t ino)
{
    struct node *node = view->nodes.bucket_count ? *bucket_of(&view->nodes, ino) : NULL;
    while (node && node->ino != ino)
        node = node->next_in_bucket;
    return node;
}

struct node *node_get(struct view *view, uint64_t ino, mode_t type)
{
    struct node_table *table = &view->nodes;
    struct node *node = node_find(view, ino);
    if (node) {
        list_remove(&node->link);
        list_append(&table->all, &node->link);
        return node;
    }
    if (table->count >= table->bucket_count)
        resize(table, 2 * table->bucket_count);
    node = table->bucket_count ? node_new(view, ino, type) : NULL;
    if (!node)
        return NULL;
    add_to_bucket(table, node);
    list_append(&table->all, &node->link);
    table->count++;
    view->fs->node_count++;
    view_hold(view);
    return node;
}

static void remove_from_bucket(struct node *node)
{
    struct node **link = bucket_of(&node->view->nodes, node->ino);
    while (*link != node)
        link = &(*link)->next_in_bucket;
    *link = node->next_in_bucket;
}

void node_renumber(struct node *node, uint64_t ino)
{
    remove_from_bucket(node);
    node->ino = ino;
    add_to_bucket(&node->view->nodes, node);
}

/* No lookup leads to it any more, so whatever has or gets its number has a node of its own. */
static void retire(struct node *node)
{
    node_renumber(node, RETIRED_INOS + ++node->view->nodes.retired);
}

void node_table_roll_back(struct node_table *table, hot_time anchor, uint64_t serial)
{
    table->moved_at.tick = min_u64(table->moved_at.tick, anchor.tick);
    LIST_EACH(struct node, node, &table->all, link) {
        node->anchor.tick = min_u64(node->anchor.tick, anchor.tick);
        list_remove(&node->fresh_link);
        if (!node->control && node->ino > serial)
            retire(node);
    }
}

void node_tidy(struct node *node)
{
    if (node->lookups || !list_empty(&node->handles))
        return;
    struct view *view = node->view;
    remove_from_bucket(node);
    list_remove(&node->link);
    list_remove(&node->fresh_link);
    view->nodes.count--;
    free_node(node);
    if (view->nodes.bucket_count > FIRST_BUCKETS &&
        view->nodes.count < view->nodes.bucket_count / 16)
        resize(&view->nodes, view->nodes.bucket_count / 4);
    view_drop(view);
}

static int reserve_name(struct node *node, size_t size)
{
    if (size <= SHORT_NAME_MAX || node->long_name)
        return 0;
    node->long_name = malloc(NAME_MAX);
    return node->long_name ? 0 : -ENOMEM;
}

static void set_place(struct node *node, struct place place)
{
    uint8_t *name = place.name.size <= SHORT_NAME_MAX ? node->short_name : node->long_name;
    INVARIANT(name && place.name.size <= NAME_MAX);
    node->folder = place.folder;
    node->name_size = (uint8_t)place.name.size;
    if (place.name.size)
        memmove(name, place.name.data, place.name.size);
}

/* In a cluster an open record can seem gone and then turn up: a replica is not told of renames,
 * and a removal may be taken back. Those who have it open keep what they have. */
static void part_from_lost(struct view *view, uint64_t ino)
{
    struct node *node = view->fs->cluster && view_is_outside(view) ? node_find(view, ino) : NULL;
    if (node && node->file && node->file->state == FILE_DETACHED)
        retire(node);
}

struct node *node_get_at(struct view *view, uint64_t ino, mode_t type, struct place place)
{
    part_from_lost(view, ino);
    struct node *node = node_get(view, ino, type);
    if (node && reserve_name(node, place.name.size)) {
        node_tidy(node);
        return NULL;
    }
    if (node)
        set_place(node, place);
    return node;
}

bool node_is_unborn(const struct node *node)
{
    return node && node->file && node->file->state == FILE_NEW;
}

struct node *node_find_fresh(struct view *view, struct place place)
{
    hot_time durable = manager_acknowledged(view->fs->manager);
    LIST_EACH(struct node, node, &view->nodes.fresh, fresh_link) {
        if (!node_is_unborn(node) && node->anchor.tick <= durable.tick)
            list_remove(&node->fresh_link);
        else if (place_equal(node_place(node), place))
            return node;
    }
    return NULL;
}

bool node_any_fresh_in(struct view *view, uint64_t folder)
{
    LIST_EACH(struct node, node, &view->nodes.fresh, fresh_link) {
        if (node_is_unborn(node) && node->folder.ino == folder)
            return true;
    }
    return false;
}

void node_stamp_for_fresh(struct view *view, struct attributes *folder)
{
    LIST_EACH(struct node, node, &view->nodes.fresh, fresh_link) {
        if (node->folder.ino == folder->ino)
            stamp_folder(folder, node->created);
    }
}

int node_prepare_moves(struct view *view, struct slice moves)
{
    int error = 0;
    for (struct move move; !error && tree_next_move(&moves, &move);) {
        struct node *moved = node_find(view, move.ino);
        if (moved)
            error = reserve_name(moved, move.place.name.size);
    }
    return error;
}

void node_apply_moves(struct view *view, struct slice moves, hot_time anchor)
{
    for (struct move move; tree_next_move(&moves, &move);) {
        if (move.place.name.size == 0)
            continue;
        view->nodes.moved_at = anchor;
        struct node *moved = node_find(view, move.ino);
        if (moved) {
            set_place(moved, move.place);
            moved->anchor = anchor;
        }
        /* No commit knows these, so none names them when their folder changes tables. */
        LIST_EACH(struct node, node, &view->nodes.fresh, fresh_link) {
            if (node->folder.ino == move.ino) {
                node->folder = subfolder(move.place.folder, move.ino);
                node->anchor = anchor;
            }
        }
    }
}
