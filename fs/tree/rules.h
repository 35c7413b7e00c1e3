/* What a commit checks at every isolation level to keep the tree whole: that a folder which got a
 * name still exists, that a removed one is empty, and that no rename has made a cycle.
 *
 * Under `read-committed` nothing else guards the entries, so each one that is written has a rule
 * too. For a record the last writer wins. Which chunks that frees is known only at commit, so
 * committed ones are not touched before. Folders and the sources of renames conflict instead, since
 * overwriting those would orphan or double something.
 *
 * For the source files of the tree only. */
#pragma once

#include "fs/tree/tree.h"

enum rule_kind {
    RULE_FRESH = 1,  /* on a folder's times or a content's first chunk: this transaction made it */
    RULE_EXISTS = 2, /* on a folder's times */
    RULE_EMPTY = 4,  /* likewise */
    RULE_ROOTED = 8, /* on a head */
    RULE_LAST_WINS = 16, /* on an entry */
    RULE_UNCHANGED = 32, /* on an entry or a head */
    RULE_RIGHTS = 128,   /* on a head that was read */
    RULE_CARRIED = 64,   /* on a content's first chunk: an entry that it writes refers to it */
};

void rules_init(struct tree *tree);
/* Call it before the key is written. */
MUST_CHECK int rules_add(struct tree *tree, struct slice key, enum rule_kind kind);
bool rules_has(struct tree *tree, struct slice key, enum rule_kind kind);
/* A txn_settler for a tree. */
int rules_settle(void *context);

/* Changes of single keys, with their rules. `guard` is RULE_LAST_WINS or RULE_UNCHANGED. */
MUST_CHECK int tree_put_entry(struct tree *tree, struct place place, const struct entry *entry,
                              enum rule_kind guard);
MUST_CHECK int tree_delete_entry(struct tree *tree, struct place place, enum rule_kind guard);
MUST_CHECK int tree_put_head(struct tree *tree, struct folder folder, struct place place,
                             const struct entry *entry);
/* The head and the times of a folder that is new in its table, or leaves it. */
MUST_CHECK int tree_put_folder(struct tree *tree, struct folder folder, struct place place,
                               const struct entry *entry);
MUST_CHECK int tree_delete_folder(struct tree *tree, struct folder folder);
/* Sets a folder's times, for a change of its names. */
MUST_CHECK int tree_touch(struct tree *tree, struct folder folder);
/* Writes the time that tree_touch() has put off, if any. */
MUST_CHECK int tree_finish_touch(struct tree *tree);
/* Counts memory that the tree keeps until it ends. Returns 0 or -ENOSPC. */
MUST_CHECK int tree_charge(struct tree *tree, uint64_t bytes);
/* Returns 0 if the folder has no entry, else -ENOTEMPTY or an error. */
MUST_CHECK int tree_check_empty(struct tree *tree, struct folder folder);
/* Returns 0 if `ino` is neither the folder nor above it, else -EINVAL or an error. */
MUST_CHECK int tree_check_outside(struct tree *tree, struct folder folder, uint64_t ino);
/* Whether a new entry of that mode may have the place. */
MUST_CHECK int tree_check_place(struct place place, mode_t mode);
MUST_CHECK int tree_note_move(struct tree *tree, uint64_t ino, struct place place);
