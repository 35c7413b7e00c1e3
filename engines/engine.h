/* The one interface to a storage engine: ordered keys under snapshots.
 *
 * Reads are thread-safe and may run beside everything else. A read at `time` needs that time to be
 * committed, and to stay in the horizon of every collect() until the read returns.
 *
 * One commit at a time goes through pre_commit() and then post_commit() or abort(). The caller's
 * commit latch sees to that, and also covers checkpoint_begin(). collect() and checkpoint_write()
 * run beside commits, each in one thread at a time.
 *
 * An engine neither detects conflicts nor syncs: the caller asks changed(), and writes the
 * engine's log. */
#pragma once

#include "base/range.h"
#include "engines/changes.h"
#include "engines/checkpoint_file.h"
#include "engines/times.h"

struct spill;

struct engine_value {
    size_t size;
    uint8_t data[ENGINE_ITEM_MAX];
};

static inline struct slice engine_value_slice(const struct engine_value *value)
{
    return slice_of(value->data, value->size);
}

/* The snapshots that must stay readable: each of `pinned`, and every time from `floor` on. */
struct horizon {
    const engine_time *pinned; /* ascending, all below the floor */
    size_t pinned_count;
    engine_time floor;
    /* The snapshots below this time are long ones. It is at most the floor, and may go back. */
    engine_time watermark;
    engine_time oldest_writer; /* no snapshot below this time asks what has changed */
};

static inline engine_time horizon_oldest(const struct horizon *horizon)
{
    return horizon->pinned_count ? horizon->pinned[0] : horizon->floor;
}

/* Whether a snapshot of the horizon lies from `from` up to, but not including, `until`. */
static inline bool horizon_sees(const struct horizon *horizon, engine_time from, engine_time until)
{
    size_t low = 0, high = horizon->pinned_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (horizon->pinned[middle] < from)
            low = middle + 1;
        else
            high = middle;
    }
    return until > horizon->floor || (low < horizon->pinned_count && horizon->pinned[low] < until);
}

/* Gets one counter of `.stats`. */
typedef void counter_visitor(void *context, const char *name, uint64_t value);

enum {
    ENGINE_PREFETCH_MAX = 32, /* keys */
};

struct engine {
    const struct engine_ops *ops;
};

struct engine_ops {
    /* Returns -ENOENT if the key has no value at `time`. */
    int (*get)(struct engine *engine, engine_time time, struct slice key,
               struct engine_value *value);
    /* The visitor may read from the engine. */
    int (*scan)(struct engine *engine, engine_time time, struct range range,
                enum direction direction, item_visitor *visit, void *context);
    /* The bulk engine's: reads the pages of these keys side by side. Their failures are left to
     * whoever needs them. */
    void (*prefetch)(struct engine *engine, const struct slice *keys, size_t count);
    /* And how often the calling thread has read a page by itself, outside any pass in key order. */
    uint64_t (*misses)(void);
    /* Returns 1 if a commit after `since` wrote or deleted the key, else 0 or an error. */
    int (*changed)(struct engine *engine, engine_time since, struct slice key);
    /* Visits each such key of the range with an empty value: in any order, and perhaps twice. */
    int (*scan_changed)(struct engine *engine, engine_time since, struct range range,
                        item_visitor *visit, void *context);

    /* The time of the last commit. */
    engine_time (*now)(struct engine *engine);
    /* Sets aside what the changes need, and gives the commit's time. They may be empty, and must
     * last until the commit ends. `frees` says that they make room overall, which lets them pass
     * when the engine is full. On an error nothing is pending. */
    int (*pre_commit)(struct engine *engine, struct slice changes, bool frees, engine_time *time);
    /* The bulk engine's other way to pre-commit: with changes of any size, in runs that are
     * durable. Neither it nor post_commit() then takes time in proportion to them. */
    int (*pre_commit_spill)(struct engine *engine, const struct spill *spill, engine_time *time);
    /* The bulk engine's too: does the work that was put off. It runs beside everything else. The
     * next such commit, or a checkpoint, would first have to do it under the commit latch. */
    int (*absorb)(struct engine *engine);
    /* And whether there is such work. */
    bool (*is_absorbing)(struct engine *engine);
    /* Installs the versions. After an error the engine serves earlier times only. */
    int (*post_commit)(struct engine *engine);
    void (*abort)(struct engine *engine);
    /* About how many more bytes of changes fit the memory or the files that the engine has. */
    uint64_t (*room)(struct engine *engine);
    /* About how many bytes its keys and versions take. */
    uint64_t (*size)(struct engine *engine);
    /* Gives back the disk space that it can. Returns 1 if it could give more after a checkpoint,
     * else 0 or an error. No checkpoint may be under way. */
    int (*trim)(struct engine *engine);

    /* Applies changes during recovery, when there are no readers, and sets the clock to `time`. */
    int (*replay)(struct engine *engine, engine_time time, struct slice changes);
    /* Drops versions that no snapshot of the horizon sees. */
    int (*collect)(struct engine *engine, const struct horizon *horizon);

    /* Does some of the writing that commits and reads would otherwise have to wait for. Returns 1
     * if there is more to do at once, else 0 or an error. Runs beside everything else. */
    int (*write_back)(struct engine *engine);

    /* Fixes the state at now() as that of a checkpoint. The hot engine needs that time kept in
     * the horizon until the checkpoint ends. The bulk engine gives -ENOSPC while a snapshot sees a
     * large record that was deleted on a full disk. */
    int (*checkpoint_begin)(struct engine *engine);
    /* Writes that state into `file`, and makes durable whatever else `file` refers to. */
    int (*checkpoint_write)(struct engine *engine, struct checkpoint_writer *file);
    /* Ends every checkpoint that began. `published`: its file has durably replaced the last. */
    void (*checkpoint_end)(struct engine *engine, bool published);
    /* About how many bytes a checkpoint would write now. */
    uint64_t (*checkpoint_cost)(struct engine *engine);

    /* Nonzero once the engine's own files cannot be trusted to keep what is written to them. */
    int (*failure)(struct engine *engine);
    void (*count)(struct engine *engine, counter_visitor *visit, void *context);
    void (*close)(struct engine *engine);
};
