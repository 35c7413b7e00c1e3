/* What the kernel knows by a node id: a record, link or folder as one view shows it, or a control
 * file. Each view has its own nodes, since the kernel keeps one size and one cache per node.
 *
 * A view's mutex guards its table and all nodes in it. */
#pragma once

#include "base/list.h"
#include "fs/tree/entry.h"

struct view;

enum {
    SHORT_NAME_MAX = 34, /* what fills the struct up */
};

struct node {
    struct view *view;
    const struct control *control; /* NULL for data */
    uint64_t ino;
    uint64_t lookups; /* the kernel's references */
    struct node *next_in_bucket;
    struct list link; /* among all nodes of its table, least recently used first */
    mode_t type;
    bool loose; /* in no table: it is the kernel's alone, and goes when that forgets it */

    /* The place where it was last seen. A control node about a table has that in `folder`. */
    uint8_t name_size;
    uint8_t short_name[SHORT_NAME_MAX];
    uint8_t *long_name; /* NULL, or NAME_MAX bytes for a name that is not short */
    struct folder folder;
    /* Outside a transaction: an earlier snapshot than this must not be used for it. */
    hot_time anchor;

    /* While a record is open. */
    struct file *file;
    struct list handles;
    struct list open_link;
    struct list fresh_link;
    struct timespec created; /* if it is fresh */
};

struct node_table {
    struct node **buckets;
    size_t bucket_count;
    size_t count;
    struct list all;
    struct list open;
    struct list fresh; /* records that were created here, and that no durable commit has yet */
    hot_time moved_at; /* the last commit that renamed anything */
    uint64_t retired;  /* how many nodes have lost their inode number */
};

static inline struct place node_place(const struct node *node)
{
    const uint8_t *name = node->name_size <= SHORT_NAME_MAX ? node->short_name : node->long_name;
    return (struct place){node->folder, slice_of(name, node->name_size)};
}

static inline struct folder node_as_folder(const struct node *node)
{
    return subfolder(node->folder, node->ino);
}

static inline bool place_equal(struct place a, struct place b)
{
    return folder_equal(a.folder, b.folder) && slice_equal(a.name, b.name);
}

void node_table_init(struct node_table *table);
/* Frees all nodes. None may be open. */
void node_table_destroy(struct node_table *table);

/* Makes the nodes forget the commits after `anchor`, and the inode numbers above `serial`. */
void node_table_roll_back(struct node_table *table, hot_time anchor, uint64_t serial);

/* Returns NULL without memory. */
struct node *node_new(struct view *view, uint64_t ino, mode_t type);
struct node *node_find(struct view *view, uint64_t ino);
/* Finds or makes the node. Follow it with a reference or node_tidy(). NULL without memory. */
struct node *node_get(struct view *view, uint64_t ino, mode_t type);
/* Likewise, and notes that it is at that place. */
struct node *node_get_at(struct view *view, uint64_t ino, mode_t type, struct place place);
/* Frees the node if neither the kernel nor a handle has it. The caller holds its own reference to
 * the view. */
void node_tidy(struct node *node);
void node_renumber(struct node *node, uint64_t ino);

/* Whether it is a record that was created outside a transaction, and has not committed. Accepts
 * NULL. */
bool node_is_unborn(const struct node *node);
/* The record that is being created at that place, or NULL. */
struct node *node_find_fresh(struct view *view, struct place place);
/* Whether any record is being created in the folder. */
bool node_any_fresh_in(struct view *view, uint64_t folder);

/* Brings a folder's times up to the records that were created in it. */
void node_stamp_for_fresh(struct view *view, struct attributes *folder);

/* Gets the memory for the next call, which comes after a commit and must not fail. */
MUST_CHECK int node_prepare_moves(struct view *view, struct slice moves);
/* Gives the nodes the places that renames gave their entries, as of `anchor`. */
void node_apply_moves(struct view *view, struct slice moves, hot_time anchor);
