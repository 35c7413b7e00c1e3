/* Keeps disk space in store for the day when there is none.
 *
 * Deleting makes room only through a checkpoint, and a checkpoint is a new file. The file
 * `hot/reserve` holds the space for that. Its bytes mean nothing, and it may be missing. */
#include "recovery/store_state.h"

static const char path[] = "hot/reserve";

enum {
    CATALOG_BYTES = 256 * 1024,
    COPIES_OF_HOT_DATA = 3, /* in the log, and in two checkpoints */
    /* Data takes at most this many times the bytes that describe it: a page in the page map, or a
     * large record's chunk in the commit that deletes it. */
    DATA_PER_MAP_BYTE = 512,
    DATA_PER_DELETION_BYTE = 256,
    DELETION_BYTES_MAX = 64 * 1024 * 1024,
};

static uint64_t size_of(struct store *store, enum engine_kind kind)
{
    return store->engines[kind]->ops->size(store->engines[kind]);
}

/* Room for the next checkpoints, and for one more if the hot one has grown. */
uint64_t store_reserve_wanted(struct store *store)
{
    uint64_t hot = size_of(store, ENGINE_HOT);
    uint64_t growth = hot - min_u64(hot, store->hot_checkpoint_bytes);
    return hot + growth + size_of(store, ENGINE_BULK) / DATA_PER_MAP_BYTE + CATALOG_BYTES;
}

/* Comes as close to `size` as `available` bytes of the disk allow, and updates that figure. */
static int resize(struct store *store, uint64_t size, uint64_t *available)
{
    struct io_file *file;
    int error = io_open(store->io, path, IO_CREATE, &file);
    if (!error)
        error = io_size(file, &store->reserve_bytes);
    uint64_t most = store->reserve_bytes + *available / IO_BLOCK * IO_BLOCK;
    size = min_u64(size, most);
    if (!error && size != store->reserve_bytes)
        error = io_resize(file, size);
    if (!error) {
        store->reserve_bytes = size;
        *available = most - size;
    }
    io_close(file);
    return error;
}

int store_release_reserve(struct store *store)
{
    int error = io_remove(store->io, path);
    store->reserve_bytes = 0;
    return error == -ENOENT ? 0 : error;
}

/* The file is never synced, so a power cut may have taken it. Otherwise the first commits could use
 * up its space before the first upkeep. */
int store_restore_reserve(struct store *store)
{
    uint64_t available = 0;
    int error = io_available(store->io, &available);
    if (!error && available < 2 * store_reserve_wanted(store) + DISK_PLENTY)
        error = store_keep_reserve(store, true);
    return io_is_shortage(error) ? 0 : error;
}

int store_keep_reserve(struct store *store, bool sparingly)
{
    if (store->options.must_exist)
        return 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        log_keep_for_deleting(
            store->logs[kind],
            min_u64(size_of(store, kind) / DATA_PER_DELETION_BYTE, DELETION_BYTES_MAX));
    uint64_t wanted = store_reserve_wanted(store);
    uint64_t ample = divide_up(wanted + (sparingly ? 0 : wanted / 8), IO_BLOCK) * IO_BLOCK;
    uint64_t available = 0;
    int error = io_available(store->io, &available);
    if (!error &&
        (store->reserve_bytes < wanted || store->reserve_bytes > (sparingly ? 1 : 2) * ample))
        error = resize(store, ample, &available);
    /* Until the next call, hot data must not outgrow the last chance of a checkpoint. */
    uint64_t slack = max_u64(store->reserve_bytes + available, wanted) - wanted;
    log_set_allowance(store->logs[ENGINE_HOT], slack / COPIES_OF_HOT_DATA);
    return error;
}
