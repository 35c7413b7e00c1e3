/* A run: changes in key order, in the file `bulk/spill/` and its id in 16 hexadecimal digits.
 *
 *   header  "tandemrn", with the id as its field
 *   block   u64 checksum of the rest, seeded with the header's checksum plus the block's offset;
 *           u32 size; that many bytes of changes
 *
 * Whoever names a run also gives its length. Memory holds each block's first key and a filter of
 * its keys, which is about a hundredth of the file.
 *
 * Only a run's sole holder may extend it. The rest is thread-safe. */
#pragma once

#include "base/io.h"
#include "engines/overlay.h"
#include "engines/times.h"

enum {
    RUN_BLOCK_HEADER = 12,
    RUN_BLOCK_TARGET = 32 * 1024, /* a block ends with the change that passes this */
    RUN_BLOCK_MAX = RUN_BLOCK_HEADER + RUN_BLOCK_TARGET + 2 * VARINT_MAX + ENGINE_ITEM_MAX,
};

struct run_block {
    uint64_t offset;
    uint64_t summary; /* where its first key, and after that its filter, lie in `summaries` */
    uint16_t key_size;
    uint16_t filter_words;
};

struct run {
    struct engine_home home;
    uint64_t id;
    struct io_file *file;
    uint64_t seed;
    _Atomic uint32_t holders;
    _Atomic bool kept; /* a commit names it, so the file outlasts the last holder */
    bool will_sync;
    uint64_t synced_size;
    int failure; /* bytes that seemed written may be lost */

    uint64_t size;
    uint64_t key_count;
    uint64_t batches; /* how many extensions its changes came in */
    struct run_block *blocks;
    size_t block_count;
    size_t block_capacity;
    struct buffer summaries;
    size_t last_size;
    uint8_t last[ENGINE_KEY_MAX];
};

/* Makes an empty run. If it `will_sync`, its bytes start for the disk as they are written. */
MUST_CHECK int run_create(struct engine_home home, uint64_t id, bool will_sync, struct run **out);
/* Reads and verifies all of a run that a commit has named. */
MUST_CHECK int run_open(struct engine_home home, uint64_t id, uint64_t size, struct run **out);
struct run *run_hold(struct run *run);
/* Accepts NULL. */
void run_release(struct run *run);
void run_path(uint64_t id, char path[IO_PATH_MAX]);

/* Appends all of `source`, whose keys must lie above the run's. A failure leaves it as it was. */
MUST_CHECK int run_extend(struct run *run, struct source source);
MUST_CHECK int run_sync(struct run *run);

/* How many blocks start with a key that is not above `key`. */
size_t run_blocks_up_to(const struct run *run, struct slice key);
/* False if the block does not have the key with that run_hash(). */
bool run_block_may_hold(const struct run *run, size_t block, uint64_t hash);
uint64_t run_hash(struct slice key);
/* Reads a block into `bytes`, which has room for RUN_BLOCK_MAX. */
MUST_CHECK int run_read_block(const struct run *run, size_t block, uint8_t *bytes,
                              struct slice *changes);

static inline struct slice run_last_key(const struct run *run)
{
    return slice_of(run->last, run->last_size);
}
