#include "base/spool.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/array.h"
#include "base/checksum.h"

/* The last of the disk is left to what has no other place. */
#define DISK_SPARED (64 * MIB)
#define UNHURRIED_BYTES (32 * MIB)
#define NO_BLOCK SIZE_MAX

void spool_init(struct spool *spool, struct io *io, const char *folder)
{
    *spool = (struct spool){
        .io = io, .folder = folder, .tail_max = SPOOL_MEMORY, .block_index = NO_BLOCK};
}

void spool_reset(struct spool *spool)
{
    struct buffer tail = spool->tail;
    io_close_removed(spool->file, (uint64_t)spool->block_count * SPOOL_BLOCK);
    free(spool->checksums);
    free(spool->block);
    buffer_reset(&tail);
    spool_init(spool, spool->io, spool->folder);
    spool->tail = tail;
}

void spool_free(struct spool *spool)
{
    spool_reset(spool);
    buffer_free(&spool->tail);
}

/* No two spools have one address at the same time, so that names the file. */
static int open_file(struct spool *spool)
{
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, "%s/scratch-%" PRIuPTR, spool->folder, (uintptr_t)spool);
    int error = io_open(spool->io, path, IO_CREATE | IO_TRUNCATE, &spool->file);
    if (!error)
        error = io_remove(spool->io, path);
    if (error) {
        io_close(spool->file);
        spool->file = NULL;
    }
    return error;
}

static int file_whole_blocks(struct spool *spool)
{
    size_t count = spool->tail.size / SPOOL_BLOCK, size = count * SPOOL_BLOCK;
    uint64_t available;
    int error = io_available(spool->io, &available);
    if (!error && available < size + DISK_SPARED)
        error = -ENOSPC;
    if (!error)
        error = ARRAY_RESERVE(spool->checksums, spool->block_capacity, spool->block_count + count);
    if (!error && !spool->file)
        error = open_file(spool);
    uint64_t start = (uint64_t)spool->block_count * SPOOL_BLOCK;
    if (!error)
        error = io_write(spool->file, spool->tail.data, size, start);
    /* Left to itself the kernel would flush a large file in bursts, ahead of the logs' syncs. */
    if (!error && start >= UNHURRIED_BYTES)
        error = io_write_behind(spool->file, start, start + size);
    if (error)
        return error;
    for (size_t done = 0; done < size; done += SPOOL_BLOCK, spool->block_count++)
        spool->checksums[spool->block_count] =
            checksum(slice_of(spool->tail.data + done, SPOOL_BLOCK), spool->block_count);
    buffer_consume(&spool->tail, size);
    return 0;
}

int spool_append(struct spool *spool, struct slice bytes)
{
    while (bytes.size && !buffer_status(&spool->tail)) {
        size_t count = min_u64(bytes.size, spool->tail_max - spool->tail.size);
        buffer_append(&spool->tail, bytes.data, count);
        bytes = slice_skip(bytes, count);
        if (spool->tail.size == spool->tail_max)
            spool->tail_max = file_whole_blocks(spool) ? 2 * spool->tail_max : SPOOL_BLOCK;
    }
    return buffer_status(&spool->tail);
}

static int load_block(struct spool *spool, size_t index)
{
    if (spool->block_index == index)
        return 0;
    if (!spool->block)
        spool->block = malloc(SPOOL_BLOCK);
    if (!spool->block)
        return -ENOMEM;
    uint64_t offset = (uint64_t)index * SPOOL_BLOCK;
    int error = io_read(spool->file, spool->block, SPOOL_BLOCK, offset);
    if (!error && checksum(slice_of(spool->block, SPOOL_BLOCK), index) != spool->checksums[index]) {
        report(&spool->io->reporter, REPORT_ERROR,
               "the scratch file %s/%s gave back other bytes at offset %" PRIu64
               " than were written; check the disk",
               spool->io->root, spool->file->path, offset);
        error = -EIO;
    }
    spool->block_index = error ? NO_BLOCK : index;
    return error;
}

int spool_view(struct spool *spool, uint64_t offset, uint64_t size, struct slice *piece)
{
    uint64_t filed = (uint64_t)spool->block_count * SPOOL_BLOCK;
    INVARIANT(size > 0 && offset + size <= spool_size(spool));
    if (offset >= filed) {
        *piece = slice_of(spool->tail.data + (offset - filed), size);
        return 0;
    }
    size_t within = offset % SPOOL_BLOCK;
    int error = load_block(spool, offset / SPOOL_BLOCK);
    if (!error)
        *piece = slice_of(spool->block + within, min_u64(size, SPOOL_BLOCK - within));
    return error;
}

int spool_read(struct spool *spool, uint64_t offset, size_t size, void *out)
{
    for (size_t done = 0; done < size;) {
        struct slice piece;
        int error = spool_view(spool, offset + done, size - done, &piece);
        if (error)
            return error;
        slice_copy((uint8_t *)out + done, piece);
        done += piece.size;
    }
    return 0;
}
