/* Writes to one record that are not committed yet, kept apart from the bytes that they lie over.
 * They can therefore be laid over whatever the record holds when they commit, which is why a
 * command outside a transaction never conflicts, and concurrent appends are all kept.
 *
 * A draft that keeps none of the record's own bytes can move to a stage, and needs little memory
 * from then on. Any other stays small only by being committed. */
#pragma once

#include "fs/tree/stage.h"

#define DRAFT_MEMORY (2 * MIB)

struct extent {
    uint64_t offset;
    struct buffer bytes;
};

struct draft {
    struct manager *manager;
    bool active;            /* whether it holds any change */
    uint64_t kept;          /* how many of the record's own bytes still count */
    uint64_t size_min;      /* the size before the tail is at least this */
    struct extent *extents; /* in order, without overlap */
    size_t extent_count;
    size_t extent_capacity;
    struct buffer tail; /* appended bytes, which follow whatever the end turns out to be */
    uint64_t charged;   /* against the store's limit on uncommitted bytes */
    struct stage stage; /* if it is open, it has all bytes, and there are no extents and no tail */
};

void draft_init(struct draft *draft, struct manager *manager);
/* Forgets all changes, and frees their memory. */
void draft_clear(struct draft *draft);

/* `base_size` is always the size of the record underneath. */
uint64_t draft_size(const struct draft *draft, uint64_t base_size);

/* Whether it holds DRAFT_MEMORY or more in memory. */
bool draft_is_full(const struct draft *draft);
/* About how many bytes its commit will write. */
uint64_t draft_bytes(const struct draft *draft);
/* Moves a full draft to a stage for that table, if it can have one. A failure changes nothing. */
MUST_CHECK int draft_make_room(struct draft *draft, uint64_t table);

/* These return 0, -ENOMEM, -ENOSPC or -EIO. */
MUST_CHECK int draft_append(struct draft *draft, uint64_t base_size, struct slice bytes);
MUST_CHECK int draft_write(struct draft *draft, uint64_t base_size, uint64_t offset,
                           struct slice bytes);
MUST_CHECK int draft_resize(struct draft *draft, uint64_t base_size, uint64_t size);

/* Reads `size` bytes of the record with the draft on top. `tree` may be NULL for an inline one. */
MUST_CHECK int draft_read(const struct draft *draft, struct tree *tree, uint64_t table,
                          const struct entry *base, uint64_t offset, size_t size, uint8_t *out);
/* Makes the changes to `entry` in the tree. The caller saves the entry. */
MUST_CHECK int draft_apply(const struct draft *draft, struct tree *tree, uint64_t table,
                           struct entry *entry);
