/* The chunks of one content id in one transaction. They are read untracked and written blindly:
 * every change of one also writes the entry, and that is where it conflicts. */
#pragma once

#include "fs/tree/entry.h"
#include "txn/txn.h"

struct chunk_set {
    struct txn *txn;
    uint64_t table;
    uint64_t content;
};

/* The part of a record that a reader wants, and where it goes. */
struct window {
    uint64_t offset;
    size_t size;
    uint8_t *out;
};

/* Copies what the window shows of `bytes`, which lie at `start` in the record. */
void window_fill(const struct window *window, uint64_t start, struct slice bytes);

/* Writes `bytes` at `offset` into a run of `size` bytes, with zeroes in any gap. Returns its size.
 */
size_t run_patch(uint8_t *run, size_t size, size_t offset, struct slice bytes);

/* Fills the whole window, with zeroes where no chunk has bytes. */
MUST_CHECK int chunks_read(struct chunk_set chunks, struct window window);
/* Takes off `bytes` what it has written, also if it fails. */
MUST_CHECK int chunks_write(struct chunk_set chunks, uint64_t offset, struct slice *bytes);
/* Removes the bytes from `size` on, of the `old_size` that there are. */
MUST_CHECK int chunks_cut(struct chunk_set chunks, uint64_t old_size, uint64_t size);
MUST_CHECK int chunks_copy(struct chunk_set from, struct chunk_set to);
