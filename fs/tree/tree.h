/* Tables, folders and records inside one transaction.
 *
 * The functions check the tree's own rules and give the error numbers of a file system. They check
 * no permissions. After -ENOMEM, -ENOSPC, -EFBIG or -EIO a change may be half done, and the
 * transaction must not commit. */
#pragma once

#include "base/skiplist.h"
#include "fs/index/upkeep.h"
#include "fs/tree/entry.h"
#include "txn/txn.h"

/* What is left of the room that content_check() has asked for ahead. */
struct allowance {
    uint64_t table;
    uint64_t bytes;
    uint64_t until;  /* clock_steady() */
    uint64_t asked;  /* by all changes so far */
    bool is_refused; /* so room is short, and each change asks for itself */
};

struct tree {
    struct txn *txn;
    struct skiplist rules; /* what the commit must check; see rules.h */
    bool keeps_moves;      /* the owner sets this to get `moves` */
    struct buffer moves;
    struct notes *notes; /* for the change feed; see notes.h */
    bool is_making_way;  /* for a rename, which is one change with the removal */
    /* The owner sets this where the transaction's user could be denied something. The permissions
     * that it relied on must then still hold when it commits, whatever its level. */
    bool guards_rights;
    uint64_t charged; /* for `rules` and `moves`, against the limit on uncommitted bytes */

    /* Many changes in a row go to one folder. These spare each of them the same reads and writes.
     */
    struct folder known; /* zeroed, or the folder whose rights follow */
    mode_t known_mode;
    uid_t known_uid;
    gid_t known_gid;
    struct folder touched;      /* zeroed, or the folder whose names changed last */
    struct timespec touched_at; /* zeroed, or a later time than the one that it has in `txn` */
    struct allowance allowance;
    struct upkeep upkeep; /* of indexes */
};

struct owner {
    uid_t uid;
    gid_t gid;
};

/* An entry that has a new place; or, with an empty name, a folder that was removed. */
struct move {
    uint64_t ino;
    struct place place;
};

MUST_CHECK int tree_begin(struct tree *tree, struct manager *manager, enum txn_start start,
                          enum txn_level level);
/* Begins a tree for reading what `other` began with. */
MUST_CHECK int tree_begin_beside(struct tree *tree, struct tree *other);
/* As txn_commit(), with the tree's rules and indexes. Gives -EEXIST if a unique one forbids it. */
MUST_CHECK int tree_commit(struct tree *tree);
/* Accepts a tree that is zeroed, failed to begin, or has ended. */
void tree_end(struct tree *tree);

/* After -EBUSY from tree_commit(): says in words which path caused the conflict, and how. */
void tree_explain_conflict(struct tree *tree, struct buffer *out);
/* After any other error from it: says why. */
void tree_explain_failure(struct tree *tree, int error, struct buffer *out);
/* Appends the place's path from the root, in quotes if it needs them. */
void tree_append_path(struct tree *tree, struct place place, struct buffer *out);
/* Takes the first move off a copy of `tree->moves`. */
bool tree_next_move(struct slice *moves, struct move *move);

/* Of a folder, this gives only the type and the inode number. */
MUST_CHECK int tree_find(struct tree *tree, struct place place, struct entry *entry);
/* Like tree_find(), with all of a folder's attributes. */
MUST_CHECK int tree_lookup(struct tree *tree, struct place place, struct entry *entry);
/* `head` may be NULL. */
MUST_CHECK int tree_folder(struct tree *tree, struct folder folder, struct entry *entry,
                           struct head *head);
/* Gives just the folder's inode number, mode, owner and group. */
MUST_CHECK int tree_folder_rights(struct tree *tree, struct folder folder,
                                  struct attributes *attributes);

/* Under `read-committed`: whether the transaction has written the entry. */
bool tree_has_written(struct tree *tree, struct place place);
/* Whether the transaction has left the entry as it is in its snapshot. */
bool tree_is_untouched(struct tree *tree, struct place place);

/* Returns as an item_visitor does. */
typedef int name_visitor(void *context, struct slice name, mode_t type, uint64_t ino);
/* Lists from the name `from` on, in byte order or against it. An empty `from` lists all. */
MUST_CHECK int tree_list(struct tree *tree, struct folder folder, struct slice from,
                         enum direction direction, name_visitor *visit, void *context);

/* Checks that a new entry of that mode may be made at a free place, and fills it in. */
MUST_CHECK int tree_new_entry(struct tree *tree, struct place place, mode_t mode,
                              struct owner owner, struct entry *entry);
/* Adds such an entry. A folder at the root becomes a bulk table. */
MUST_CHECK int tree_add(struct tree *tree, struct place place, const struct entry *entry);
/* Adds a record that users have seen there since `created`. What was done to the folder's times
 * after that stands. */
MUST_CHECK int tree_add_late(struct tree *tree, struct place place, const struct entry *entry,
                             struct timespec created);
/* Writes back an entry from tree_lookup() that the caller has changed. */
MUST_CHECK int tree_save(struct tree *tree, struct place place, struct entry *entry);
/* Writes back just the times of a folder, which conflicts with nothing but its removal. */
MUST_CHECK int tree_save_times(struct tree *tree, struct folder folder,
                               const struct attributes *attributes);
/* Removes the entry that tree_find() gave. A folder must be empty. */
MUST_CHECK int tree_remove(struct tree *tree, struct place place, const struct entry *entry);
/* `flags` are those of renameat2(). */
MUST_CHECK int tree_rename(struct tree *tree, struct place from, struct place to, unsigned flags);

/* Gives a new store's root folder its owner and times. Does nothing to an older one. */
MUST_CHECK int tree_ensure_root(struct tree *tree, struct owner owner);
/* Adds PROCS_TABLE, as a hot table with the root folder's owner, unless it is there. */
MUST_CHECK int tree_ensure_procs(struct tree *tree);
/* For store_options: gives -EFBIG for the entry of a record that is too large for the hot engine.
 */
MUST_CHECK int tree_check_hot(struct slice key, struct slice value);
