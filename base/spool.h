/* An append-only run of bytes that moves to a scratch file once it is large. The file has no name
 * and is never synced, so nothing of it outlasts the process. Its checksums stay in memory.
 *
 * Whatever the disk does not take stays in memory too. One thread at a time may use a spool. */
#pragma once

#include "base/buffer.h"
#include "base/io.h"

enum {
    SPOOL_BLOCK = 256 * 1024,
    SPOOL_MEMORY = 8 * SPOOL_BLOCK, /* a smaller spool needs no file */
};

struct spool {
    struct io *io;
    const char *folder;
    struct io_file *file;
    uint64_t *checksums; /* one for each block in the file */
    size_t block_count;
    size_t block_capacity;
    struct buffer tail; /* what follows those blocks */
    size_t tail_max;    /* at this size it goes to the file */
    uint8_t *block;     /* the one that was read last */
    size_t block_index;
};

/* `folder` is where the file is made, and must outlast the spool. */
void spool_init(struct spool *spool, struct io *io, const char *folder);
/* Empties it, and gives back its file and all but a little memory. */
void spool_reset(struct spool *spool);
void spool_free(struct spool *spool);

/* Returns 0, or -ENOMEM after which it takes nothing more until it is reset. */
MUST_CHECK int spool_append(struct spool *spool, struct slice bytes);
/* Gives between 1 and `size` of the bytes from `offset` on, which must be there. They last until
 * the next call. */
MUST_CHECK int spool_view(struct spool *spool, uint64_t offset, uint64_t size, struct slice *piece);
/* Copies exactly `size` bytes. */
MUST_CHECK int spool_read(struct spool *spool, uint64_t offset, size_t size, void *out);

static inline uint64_t spool_size(const struct spool *spool)
{
    return (uint64_t)spool->block_count * SPOOL_BLOCK + spool->tail.size;
}

/* How many of its bytes are in memory. */
static inline size_t spool_memory(const struct spool *spool)
{
    return spool->tail.size;
}
