/* What a tree tells the change feed.
 *
 * A change names its folder by inode number, since another commit may rename that folder first. The
 * preface is made under the commit latch. It says where those folders, and all above them, are just
 * before the commit. A reader gets each path from it, and applies the commit's renames as it goes.
 *
 *   change   a verb, and a spot; a move or a swap has two
 *   spot     the folder, the name's size and bytes, and the inode number of the folder that is
 *            there, or 0 for a record or a link
 *   preface  for each folder: its inode number and a byte of flags; with NOTED_BEFORE its name's
 *            size and bytes, and a standing; with NOTED_AFTER a standing for after the commit
 *   standing the parent's inode number, permission bits, owner and group
 *
 * All numbers are varints. */
#pragma once

#include "fs/tree/tree.h"

enum noted_verb {
    NOTED_PUT = 1, /* or mkdir */
    NOTED_DEL,     /* or rmdir */
    NOTED_MOVE,
    NOTED_SWAP,
};

enum noted_flags {
    NOTED_BEFORE = 1,
    NOTED_AFTER = 2,
    NOTED_SAME = 4, /* it stands after the commit as before */
};

struct spot_of_change {
    struct place place;
    uint64_t folder_ino; /* 0 unless a folder is there */
};

static inline struct spot_of_change notes_spot(struct place place, const struct entry *entry)
{
    return (struct spot_of_change){place,
                                   S_ISDIR(entry->attributes.mode) ? entry->attributes.ino : 0};
}

/* Each follows a change that has succeeded. */
MUST_CHECK int notes_put(struct tree *tree, struct place place, const struct entry *entry);
MUST_CHECK int notes_del(struct tree *tree, struct place place, const struct entry *entry);
/* `verb` is NOTED_MOVE or NOTED_SWAP. A move replaces what is at `to`. */
MUST_CHECK int notes_move(struct tree *tree, enum noted_verb verb, struct spot_of_change from,
                          struct spot_of_change to);
/* For a folder whose head is about to be written or deleted in that table. */
MUST_CHECK int notes_head(struct tree *tree, struct folder folder, bool deleted);

/* Attaches the note to the transaction, just before txn_commit() with the tree as its context. */
MUST_CHECK int notes_attach(struct tree *tree);
void notes_free(struct tree *tree);
