#include "check/shadow.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/array.h"

void shadow_destroy(struct shadow *shadow)
{
    if (shadow->descriptor >= 0)
        close(shadow->descriptor);
    free(shadow->written);
}

int shadow_prepare(struct shadow *shadow, const char *folder)
{
    if (shadow->descriptor >= 0)
        return 0;
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/tandemfs-XXXXXX", folder) >= (int)sizeof path)
        return -ENAMETOOLONG;
    shadow->descriptor = mkostemp(path, O_CLOEXEC);
    return shadow->descriptor < 0 || unlink(path) < 0 ? last_error() : 0;
}

static bool is_written(const struct shadow *shadow, uint64_t block)
{
    return block / 8 < shadow->written_capacity && shadow->written[block / 8] & 1 << block % 8;
}

/* Both leave `data` as it is beyond the end of their file. */
static int read_written(struct shadow *shadow, uint8_t *data, size_t size, uint64_t offset)
{
    return pread(shadow->descriptor, data, size, (off_t)offset) < 0 ? last_error() : 0;
}

static int read_original(struct shadow *shadow, struct io_file *original, uint8_t *data,
                         size_t size, uint64_t offset)
{
    if (offset >= shadow->original_size)
        return 0;
    size = min_u64(size, shadow->original_size - offset);
    struct io_request request = {original, IO_READ, data, size, offset, 0};
    original->io->ops->run(original->io, &request, 1);
    return request.error;
}

int shadow_read(struct shadow *shadow, struct io_file *original, uint8_t *data, size_t size,
                uint64_t offset)
{
    if (offset > shadow->size || size > shadow->size - offset)
        return -ENODATA;
    int error = 0;
    for (uint64_t from = offset, until; !error && from < offset + size; from = until) {
        bool written = is_written(shadow, from / IO_BLOCK);
        until = (from / IO_BLOCK + 1) * IO_BLOCK;
        while (until < offset + size && is_written(shadow, until / IO_BLOCK) == written)
            until += IO_BLOCK;
        until = min_u64(until, offset + size);
        uint8_t *part = memset(data + (from - offset), 0, until - from);
        error = written ? read_written(shadow, part, until - from, from)
                        : read_original(shadow, original, part, until - from, from);
    }
    return error;
}

static int write_all(struct shadow *shadow, struct slice bytes, uint64_t offset)
{
    uint64_t end = divide_up(offset + bytes.size, IO_BLOCK);
    int error = ARRAY_RESERVE(shadow->written, shadow->written_capacity, divide_up(end, 8));
    if (error)
        return error;
    for (size_t done = 0; done < bytes.size;) {
        ssize_t moved = pwrite(shadow->descriptor, bytes.data + done, bytes.size - done,
                               (off_t)(offset + done));
        if (moved <= 0)
            return last_error();
        done += (size_t)moved;
    }
    for (uint64_t block = offset / IO_BLOCK; block < end; block++)
        shadow->written[block / 8] |= 1 << block % 8;
    return 0;
}

/* A write that starts or ends inside a block must keep the rest of it. */
static int keep_block_around(struct shadow *shadow, struct io_file *original, uint64_t edge)
{
    if (edge % IO_BLOCK == 0 || is_written(shadow, edge / IO_BLOCK))
        return 0;
    uint8_t block[IO_BLOCK] = {0};
    uint64_t start = edge - edge % IO_BLOCK;
    int error = read_original(shadow, original, block, sizeof block, start);
    return error ? error : write_all(shadow, slice_of(block, sizeof block), start);
}

int shadow_write(struct shadow *shadow, struct io_file *original, struct slice bytes,
                 uint64_t offset)
{
    int error = keep_block_around(shadow, original, offset);
    if (!error)
        error = keep_block_around(shadow, original, offset + bytes.size);
    if (!error)
        error = write_all(shadow, bytes, offset);
    if (!error)
        shadow->size = max_u64(shadow->size, offset + bytes.size);
    return error;
}

int shadow_resize(struct shadow *shadow, uint64_t size)
{
    if (size < shadow->size && shadow->descriptor >= 0 &&
        ftruncate(shadow->descriptor, (off_t)size) < 0)
        return last_error();
    shadow->original_size = min_u64(shadow->original_size, size);
    shadow->size = size;
    return 0;
}
