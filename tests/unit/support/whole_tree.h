/* Checks that the tree in a store is whole. */
#pragma once

#include "fs/tree/content.h"
#include "tests/unit/support/fixture.h"

enum {
    SEALED_SIZE_MAX = 5 * CHUNK_SIZE,
};

/* Puts a checksum of the record's bytes in the place of its owner. */
void whole_tree_seal(struct entry *entry, const uint8_t *bytes);

/* Requires that every key of both engines is reached from the root exactly once, that heads agree
 * with entries, that no inode number repeats, and that every record has the bytes of its seal. */
void whole_tree_check(struct fixture *fixture);

/* Appends a line for each folder, with the engine that it is in or heading for; and for each
 * record, with a checksum of its bytes. Each starts with the path. */
void whole_tree_describe(struct fixture *fixture, struct buffer *text);
