#include "engines/spill/run.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/array.h"
#include "base/checksum.h"
#include "engines/file_header.h"

enum {
    HEADER_SIZE = 40,
    WRITE_SIZE = 256 * 1024,
    KEYS_PER_FILTER_WORD = 4,
    FILTER_BITS_PER_KEY = 5,
    /* Beyond this a run's blocks get no filter. Each look-up then reads one. */
    SUMMARIES_MAX = 32 * 1024 * 1024,
};

static const struct file_kind run_kind = {"tandemrn", 1, 1};

void run_path(uint64_t id, char path[IO_PATH_MAX])
{
    snprintf(path, IO_PATH_MAX, BULK_SPILL_FOLDER "/%016" PRIx64, id);
}

static struct run *new_run(struct engine_home home, uint64_t id)
{
    struct run *run = calloc(1, sizeof *run);
    if (!run)
        return NULL;
    run->home = home;
    run->id = id;
    run->holders = 1;
    run->size = HEADER_SIZE;
    return run;
}

struct run *run_hold(struct run *run)
{
    run->holders++;
    return run;
}

void run_release(struct run *run)
{
    if (!run || --run->holders > 0)
        return;
    if (run->file && !run->kept && io_remove(run->home.io, run->file->path) == 0)
        io_close_removed(run->file, run->size);
    else
        io_close(run->file);
    free(run->blocks);
    buffer_free(&run->summaries);
    free(run);
}

static int hand_out(struct run *run, int error, struct run **out)
{
    if (error)
        run_release(run);
    *out = error ? NULL : run;
    return error;
}

int run_create(struct engine_home home, uint64_t id, bool will_sync, struct run **out)
{
    struct run *run = new_run(home, id);
    if (!run)
        return hand_out(NULL, -ENOMEM, out);
    char path[IO_PATH_MAX];
    uint8_t header[HEADER_SIZE];
    run_path(id, path);
    run->will_sync = will_sync;
    run->seed = file_header_encode(header, &run_kind, home, &id);
    int error = io_open(home.io, path, IO_CREATE | IO_TRUNCATE, &run->file);
    return hand_out(run, error ? error : io_write(run->file, header, sizeof header, 0), out);
}

uint64_t run_hash(struct slice key)
{
    return checksum(key, 0);
}

static uint64_t filter_bits(uint64_t hash)
{
    uint64_t bits = 0;
    for (int i = 0; i < FILTER_BITS_PER_KEY; i++, hash >>= 6)
        bits |= UINT64_C(1) << hash % 64;
    return bits;
}

static uint8_t *filter_word(const struct run *run, const struct run_block *block, uint64_t hash)
{
    size_t word = (hash >> 32) * block->filter_words >> 32;
    return run->summaries.data + block->summary + block->key_size + 8 * word;
}

bool run_block_may_hold(const struct run *run, size_t block, uint64_t hash)
{
    const struct run_block *found = &run->blocks[block];
    uint64_t bits = filter_bits(hash);
    return !found->filter_words || (get_u64(filter_word(run, found, hash)) & bits) == bits;
}

size_t run_blocks_up_to(const struct run *run, struct slice key)
{
    size_t low = 0, high = run->block_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        const struct run_block *block = &run->blocks[middle];
        struct slice first = slice_of(run->summaries.data + block->summary, block->key_size);
        if (slice_compare(first, key) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Notes a block of sound changes at the run's end. */
static int index_block(struct run *run, struct slice changes)
{
    struct change change;
    size_t count = 0;
    struct slice first = {0}, last = {0};
    for (struct slice rest = changes; changes_next(&rest, &change); last = change.key)
        first = count++ ? first : change.key;
    size_t words = run->summaries.size < SUMMARIES_MAX ? divide_up(count, KEYS_PER_FILTER_WORD) : 0;
    struct run_block block = {run->size, run->summaries.size, (uint16_t)first.size,
                              (uint16_t)words};
    uint8_t *summary = buffer_extend(&run->summaries, first.size + 8 * words);
    if (!summary || ARRAY_RESERVE(run->blocks, run->block_capacity, run->block_count + 1))
        return -ENOMEM;
    memset(slice_copy(summary, first), 0, 8 * words);
    for (struct slice rest = changes; words && changes_next(&rest, &change);) {
        uint64_t hash = run_hash(change.key);
        uint8_t *word = filter_word(run, &block, hash);
        put_u64(word, get_u64(word) | filter_bits(hash));
    }
    run->blocks[run->block_count++] = block;
    run->size += RUN_BLOCK_HEADER + changes.size;
    run->key_count += count;
    run->last_size = last.size;
    slice_copy(run->last, last);
    return 0;
}

static uint64_t block_checksum(const struct run *run, uint64_t offset, struct slice block)
{
    return checksum(slice_skip(block, 8), run->seed + offset);
}

struct writer {
    struct run *run;
    struct buffer bytes; /* whole blocks that are not written yet, and then the open one */
    size_t open_block;
};

static int seal_block(struct writer *writer)
{
    if (writer->bytes.size == writer->open_block)
        return 0;
    uint8_t *header = writer->bytes.data + writer->open_block;
    struct slice block = slice_of(header, writer->bytes.size - writer->open_block);
    put_u32(header + 8, (uint32_t)(block.size - RUN_BLOCK_HEADER));
    put_u64(header, block_checksum(writer->run, writer->run->size, block));
    writer->open_block = writer->bytes.size;
    return index_block(writer->run, slice_skip(block, RUN_BLOCK_HEADER));
}

static int write_blocks(struct writer *writer)
{
    struct run *run = writer->run;
    size_t size = writer->bytes.size;
    writer->bytes.size = writer->open_block = 0;
    int error = size ? io_write(run->file, writer->bytes.data, size, run->size - size) : 0;
    if (!error && run->will_sync)
        error = run->failure = io_write_behind(run->file, run->size - size, run->size);
    return error;
}

static int add_change(void *context, const struct change *change)
{
    struct writer *writer = context;
    if (writer->bytes.size == writer->open_block)
        buffer_extend(&writer->bytes, RUN_BLOCK_HEADER);
    changes_append(&writer->bytes, change);
    int error = buffer_status(&writer->bytes);
    if (error || writer->bytes.size - writer->open_block < RUN_BLOCK_TARGET)
        return error;
    error = seal_block(writer);
    return error || writer->bytes.size < WRITE_SIZE ? error : write_blocks(writer);
}

int run_extend(struct run *run, struct source source)
{
    if (run->failure)
        return run->failure;
    INVARIANT(run->holders == 1 && !run->kept);
    struct run before = *run;
    struct writer writer = {.run = run};
    int error = source.scan(source.self, (struct range){0}, FORWARD, add_change, &writer);
    if (!error)
        error = seal_block(&writer);
    if (!error)
        error = write_blocks(&writer);
    buffer_free(&writer.bytes);
    run->batches += !error;
    if (!error)
        return 0;
    run->size = before.size;
    run->key_count = before.key_count;
    run->block_count = before.block_count;
    run->summaries.size = before.summaries.size;
    run->summaries.failed = false;
    run->last_size = before.last_size;
    slice_copy(run->last, run_last_key(&before));
    return error;
}

int run_sync(struct run *run)
{
    /* A second sync might report success for what the first has lost. */
    if (!run->failure && run->synced_size != run->size)
        run->failure = io_sync(run->file);
    run->synced_size = run->size;
    return run->failure;
}

static int damaged(const struct run *run, uint64_t offset, const char *reason)
{
    return io_damaged(run->home.io, run->file->path, offset, "%s", reason);
}

/* Reads the block at `offset`, which ends at `end` or before. */
static int read_block_at(const struct run *run, uint64_t offset, uint64_t end, uint8_t *bytes,
                         struct slice *changes)
{
    size_t most = min_u64(end - offset, RUN_BLOCK_MAX);
    *changes = slice_of(NULL, 0);
    int error = io_read(run->file, bytes, most, offset);
    if (error)
        return error;
    if (most < RUN_BLOCK_HEADER || get_u32(bytes + 8) > most - RUN_BLOCK_HEADER)
        return damaged(run, offset, "a block is too long");
    struct slice block = slice_of(bytes, RUN_BLOCK_HEADER + get_u32(bytes + 8));
    if (get_u64(bytes) != block_checksum(run, offset, block))
        return damaged(run, offset, "a block's checksum is wrong");
    *changes = slice_skip(block, RUN_BLOCK_HEADER);
    return 0;
}

int run_read_block(const struct run *run, size_t block, uint8_t *bytes, struct slice *changes)
{
    uint64_t end = block + 1 < run->block_count ? run->blocks[block + 1].offset : run->size;
    return read_block_at(run, run->blocks[block].offset, end, bytes, changes);
}

static int read_header(struct run *run)
{
    uint8_t header[HEADER_SIZE];
    uint64_t id = 0;
    int error = io_read(run->file, header, sizeof header, 0);
    if (!error)
        error = file_header_decode(header, &run_kind, run->home, run->file->path, &id);
    if (error)
        return error;
    run->seed = get_u64(header + HEADER_SIZE - 8);
    return id == run->id ? 0 : damaged(run, 24, "it is another run than its name says");
}

static int load_block(struct run *run, uint64_t size)
{
    uint8_t bytes[RUN_BLOCK_MAX];
    struct slice changes;
    int error = read_block_at(run, run->size, size, bytes, &changes);
    if (error)
        return error;
    struct slice rest = changes;
    struct change first;
    if (!changes_valid(changes) || !changes_next(&rest, &first) ||
        slice_compare(first.key, run_last_key(run)) <= 0)
        return damaged(run, run->size, "a block's contents make no sense");
    return index_block(run, changes);
}

int run_open(struct engine_home home, uint64_t id, uint64_t size, struct run **out)
{
    struct run *run = new_run(home, id);
    if (!run)
        return hand_out(NULL, -ENOMEM, out);
    char path[IO_PATH_MAX];
    run_path(id, path);
    run->kept = true;
    int error = file_open_required(home.io, path, IO_READ_ONLY, &run->file);
    if (!error)
        error = read_header(run);
    while (!error && run->size < size)
        error = load_block(run, size);
    return hand_out(run, error, out);
}
