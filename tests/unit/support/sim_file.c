#include "tests/unit/support/sim_file.h"

#include "base/array.h"
#include "base/io.h"
#include "base/random.h"

/* A write, or a change of size to `offset`. */
struct sim_change {
    bool resizes;
    bool certain; /* durable, but it follows changes that are not */
    uint64_t offset;
    uint64_t size_before;
    struct buffer before;
    struct buffer after;
};

enum fate {
    KEEP_NONE,
    KEEP_ALL,
    KEEP_SOME_WRITES,
    KEEP_HALF_OF_SECTORS,
    KEEP_MOST_SECTORS,
    FATE_COUNT,
};

static void set_size(struct sim_file *file, uint64_t size)
{
    if (size > file->bytes.size) {
        size_t added = size - file->bytes.size;
        uint8_t *end = buffer_extend(&file->bytes, added);
        INVARIANT(end);
        memset(end, 0, added);
    }
    file->bytes.size = size;
}

/* Whatever lies beyond the end of the file is lost. */
static void put_bytes(struct sim_file *file, uint64_t offset, struct slice bytes)
{
    if (offset < file->bytes.size)
        slice_copy(file->bytes.data + offset,
                   slice_of(bytes.data, min_u64(bytes.size, file->bytes.size - offset)));
}

static struct sim_change *add_change(struct sim_file *file, uint64_t offset, uint64_t replaced)
{
    INVARIANT(!ARRAY_RESERVE(file->unsynced, file->unsynced_capacity, file->unsynced_count + 1));
    struct sim_change *change = &file->unsynced[file->unsynced_count++];
    *change = (struct sim_change){.offset = offset, .size_before = file->bytes.size};
    if (replaced)
        buffer_append(&change->before, file->bytes.data + offset, replaced);
    return change;
}

void sim_file_resize(struct sim_file *file, uint64_t size)
{
    add_change(file, size, file->bytes.size - min_u64(size, file->bytes.size))->resizes = true;
    set_size(file, size);
}

void sim_file_write(struct sim_file *file, uint64_t offset, struct slice bytes, bool durably)
{
    if (offset + bytes.size > file->bytes.size) {
        sim_file_resize(file, offset + bytes.size);
        file->unsynced[file->unsynced_count - 1].certain = durably;
    }
    if (!durably || file->unsynced_count) {
        struct sim_change *change = add_change(file, offset, bytes.size);
        change->certain = durably;
        buffer_append_slice(&change->after, bytes);
    }
    put_bytes(file, offset, bytes);
}

void sim_file_sync(struct sim_file *file)
{
    for (size_t i = 0; i < file->unsynced_count; i++) {
        buffer_free(&file->unsynced[i].before);
        buffer_free(&file->unsynced[i].after);
    }
    file->unsynced_count = 0;
}

static bool survives(enum fate fate, uint64_t *random)
{
    if (fate == KEEP_NONE || fate == KEEP_ALL)
        return fate == KEEP_ALL;
    return random_below(random, fate == KEEP_MOST_SECTORS ? 16 : 2) > 0;
}

static void redo(struct sim_file *file, const struct sim_change *change, enum fate fate,
                 uint64_t *random)
{
    if (change->certain)
        fate = KEEP_ALL;
    else if (fate == KEEP_SOME_WRITES)
        fate = survives(fate, random) ? KEEP_ALL : KEEP_NONE;
    if (change->resizes && survives(fate, random))
        set_size(file, change->offset);
    for (size_t done = 0, part; done < change->after.size; done += part) {
        uint64_t offset = change->offset + done;
        part = min_u64(change->after.size - done, IO_SECTOR - offset % IO_SECTOR);
        if (survives(fate, random))
            put_bytes(file, offset, slice_of(change->after.data + done, part));
    }
}

static void settle(struct sim_file *file, enum fate fate, uint64_t *random)
{
    for (size_t i = file->unsynced_count; i-- > 0;) {
        set_size(file, file->unsynced[i].size_before);
        put_bytes(file, file->unsynced[i].offset, buffer_slice(&file->unsynced[i].before));
    }
    for (size_t i = 0; i < file->unsynced_count; i++)
        redo(file, &file->unsynced[i], fate, random);
    sim_file_sync(file);
}

void sim_file_tear(struct sim_file *file, uint64_t *random)
{
    settle(file, (enum fate)random_below(random, FATE_COUNT), random);
}

void sim_file_revert(struct sim_file *file)
{
    uint64_t unused = 0;
    settle(file, KEEP_NONE, &unused);
}

void sim_file_free(struct sim_file *file)
{
    sim_file_sync(file);
    free(file->unsynced);
    buffer_free(&file->bytes);
}
