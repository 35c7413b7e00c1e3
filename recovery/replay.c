/* Replays both logs, and cuts them at the first hole.
 *
 * Anchors have no gaps, and each record names all the logs that hold a part of its commit. So one
 * walk through both logs in anchor order finds the longest whole prefix of the commit order: it
 * ends at the first anchor that lacks a part, or is missing altogether. Whatever follows goes, for
 * it may have read what was lost, and none of it was acknowledged.
 *
 * A first walk only looks, so that a damaged store is refused unchanged. */
#include <inttypes.h>

#include "catalog/catalog_keys.h"
#include "engines/bulk/bulk.h"
#include "engines/log/log_reader.h"
#include "recovery/store_state.h"

enum {
    NOTES_PER_SPILL =
        16, /* a note keeps this share of what a transaction's writes keep in memory */
};

/* One log, with its next record. */
struct strand {
    struct log_reader reader;
    struct log_record record;
    bool has_record;
    struct log_cut cut; /* after the last record that is kept */
    engine_time time;   /* the engine's, after that record */
};

struct walk {
    struct store *store;
    struct segments *segments[ENGINE_COUNT];
    struct strand strands[ENGINE_COUNT];
    hot_time last; /* the last anchor that is kept */
    struct replay_result result;
};

static int advance(struct strand *strand)
{
    int status = log_reader_next(&strand->reader, &strand->record);
    strand->has_record = status > 0;
    return status < 0 ? status : 0;
}

/* The logs whose next record has the lowest anchor; 0 if both have ended. */
static uint8_t next_commit(const struct walk *walk, const struct log_record **record)
{
    uint8_t present = 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        const struct strand *strand = &walk->strands[kind];
        if (!strand->has_record || (present && strand->record.anchor.tick > (*record)->anchor.tick))
            continue;
        if (present && strand->record.anchor.tick < (*record)->anchor.tick)
            present = 0;
        present |= 1 << kind;
        *record = &strand->record;
    }
    return present;
}

/* Checkpoints hold only what was durable in both logs, so there is no hole up to here; but a log
 * whose own checkpoint is the later one no longer has those records. */
static hot_time saved_anchor(const struct store *store)
{
    return (hot_time){
        max_u64(store->marks[ENGINE_HOT].anchor.tick, store->marks[ENGINE_BULK].anchor.tick)};
}

static int apply(struct walk *walk, enum engine_kind kind, const struct log_record *record)
{
    struct engine *engine = walk->store->engines[kind];
    struct slice changes = record->changes;
    struct change first;
    if (kind == ENGINE_HOT && changes_next(&changes, &first) &&
        key_table(first.key) == CATALOG_TABLE)
        walk->result.catalog_changed = record->anchor;
    int error = engine->ops->replay(engine, record->time, record->changes);
    /* A crash can take back the growth of `bulk/pages`. Replaying a part again does no harm. */
    if (error == -ENOSPC && store_release_reserve(walk->store) == 0)
        error = engine->ops->replay(engine, record->time, record->changes);
    return error;
}

static int preview(struct walk *walk, enum engine_kind kind, const struct log_record *record)
{
    return kind == ENGINE_BULK ? bulk_preview(walk->store->engines[kind], record->changes) : 0;
}

static int keep_part(struct walk *walk, enum engine_kind kind, bool applying)
{
    struct strand *strand = &walk->strands[kind];
    const struct log_record *record = &strand->record;
    int error = 0;
    /* A log is read from the start of a group, which may begin before the checkpoint. */
    if (record->anchor.tick > walk->store->marks[kind].anchor.tick) {
        bool in_order = kind == ENGINE_HOT
                            ? record->time > strand->time && record->time == record->anchor.tick
                            : record->time == strand->time + 1;
        if (!in_order)
            return log_reader_blame(&strand->reader, strand->cut, "a record is out of order");
        strand->time = record->time;
        error = (applying ? apply : preview)(walk, kind, record);
    }
    walk->result.serial = max_u64(walk->result.serial, record->serial);
    strand->cut = strand->reader.after;
    return error ? error : advance(strand);
}

/* The first of a commit's records is the one that carries its note. */
static int replay_note(struct walk *walk, uint8_t present)
{
    enum engine_kind carrier = present & 1 << ENGINE_HOT ? ENGINE_HOT : ENGINE_BULK;
    const struct log_record *record = &walk->strands[carrier].record;
    return record->note.size ? feed_replay(walk->store->feed, record->anchor, record->note) : 0;
}

static int start_walk(struct walk *walk)
{
    int error = 0;
    walk->last = saved_anchor(walk->store);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        struct strand *strand = &walk->strands[kind];
        const struct checkpoint_mark *mark = &walk->store->marks[kind];
        log_reader_close(&strand->reader);
        error = log_reader_open(&strand->reader, walk->segments[kind], mark->log_start);
        strand->cut = strand->reader.after;
        strand->time = mark->time;
        if (!error)
            error = advance(strand);
    }
    return error;
}

static int walk_to_hole(struct walk *walk, bool applying)
{
    int error = start_walk(walk);
    const struct log_record *record = NULL;
    for (uint8_t present; !error && (present = next_commit(walk, &record));) {
        if (record->anchor.tick > saved_anchor(walk->store).tick) {
            if (record->anchor.tick != walk->last.tick + 1 || record->parts != present ||
                record->anchor.tick == walk->store->options.first_dropped)
                break;
            walk->last = record->anchor;
            walk->store->replayed += applying;
            error = applying ? replay_note(walk, present) : 0;
        }
        for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
            error = present & 1 << kind ? keep_part(walk, kind, applying) : 0;
    }
    return error;
}

/* Counts the commits beyond the hole, and reads each log to its end. */
static int walk_past_hole(struct walk *walk)
{
    int error = 0;
    const struct log_record *record = NULL;
    for (uint8_t present; !error && (present = next_commit(walk, &record));) {
        walk->store->dropped++;
        for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
            error = present & 1 << kind ? advance(&walk->strands[kind]) : 0;
    }
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = log_reader_survey(&walk->strands[kind].reader);
    return error;
}

static int blame(struct walk *walk, enum engine_kind kind)
{
    struct log_reader *reader = &walk->strands[kind].reader;
    return log_reader_blame(reader, reader->next,
                            "the log breaks off before commits that were durable");
}

/* A hole is normal only beyond everything that is known to have been durable. */
static int check_nothing_durable_is_lost(struct walk *walk, const bool *ended_at_hole)
{
    const struct store *store = walk->store;
    engine_time known = store->catalog.anchor.tick;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        known = max_u64(known, walk->strands[kind].reader.durable.tick);
    uint64_t first_dropped = store->options.first_dropped;
    if (first_dropped && first_dropped <= max_u64(known, saved_anchor(store).tick)) {
        report(&store->io->reporter, REPORT_ERROR,
               "the store %s has acknowledged commit %" PRIu64 ", which etcd does not know; was "
               "etcd restored? See 'tandemfs cluster leave'",
               store->io->root, first_dropped);
        return -ENOTRECOVERABLE;
    }
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        /* The other engine's checkpoint says how far this one's log had come. */
        if (walk->strands[kind].time < store->marks[!kind].other_time)
            return blame(walk, kind);
    }
    if (walk->last.tick >= known)
        return 0;
    /* The log at fault has ended, and is the one with sectors beyond its end, if either has. */
    const struct log_reader *hot = &walk->strands[ENGINE_HOT].reader;
    bool hot_at_fault = ended_at_hole[ENGINE_HOT] &&
                        (!ended_at_hole[ENGINE_BULK] || hot->written_end > hot->next.sector);
    return blame(walk, hot_at_fault ? ENGINE_HOT : ENGINE_BULK);
}

static int inspect(struct walk *walk)
{
    int error = walk_to_hole(walk, false);
    bool ended_at_hole[] = {!walk->strands[ENGINE_HOT].has_record,
                            !walk->strands[ENGINE_BULK].has_record};
    if (!error)
        error = walk_past_hole(walk);
    return error ? error : check_nothing_durable_is_lost(walk, ended_at_hole);
}

/* Hands the segments over to the log. */
static int cut_and_open(struct walk *walk, enum engine_kind kind, struct log_reader *surveyed)
{
    log_position start = walk->store->marks[kind].log_start, resume;
    int error = segments_tidy(walk->segments[kind]);
    if (!error)
        error = log_reader_cut(surveyed, start, walk->strands[kind].cut, &resume);
    if (error)
        return error;
    struct segments *segments = walk->segments[kind];
    walk->segments[kind] = NULL;
    return log_open(segments, start, resume, &walk->store->logs[kind]);
}

static int open_feed(struct store *store)
{
    struct feed_options options = {
        .home = store_home(store, ENGINE_BULK),
        .keep_bytes = store->options.changes_bytes,
        .note_bytes = min_u64(store->options.spill_bytes / NOTES_PER_SPILL, MIB),
        .serial = &store->manager.serial,
    };
    return feed_open(&options, saved_anchor(store), &store->feed);
}

static int recover(struct walk *walk)
{
    struct store *store = walk->store;
    struct engine *hot = store->engines[ENGINE_HOT];
    int error = inspect(walk);
    if (!error)
        error = open_feed(store);
    if (error)
        return error;
    struct log_reader surveyed[ENGINE_COUNT];
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        surveyed[kind] = walk->strands[kind].reader;
        walk->strands[kind].reader = (struct log_reader){0};
        checkpoint_remove_draft(store_home(store, kind));
        /* Replay may evict pages into places that only a checkpoint before the last still needs. */
        if (!error)
            error = io_sync_folder(store->io, engine_name(kind));
    }
    if (!error)
        error = bulk_remove_strays(store->engines[ENGINE_BULK]);
    if (!error)
        error = feed_begin_replay(store->feed);
    if (!error)
        error = walk_to_hole(walk, true);
    if (!error)
        error = feed_end_replay(store->feed);
    if (!error)
        error = hot->ops->replay(hot, walk->last.tick, slice_of(NULL, 0));
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        if (!error)
            error = cut_and_open(walk, kind, &surveyed[kind]);
        log_reader_close(&surveyed[kind]);
        walk->result.logged[kind] = walk->strands[kind].time;
    }
    /* A killed daemon may have renamed the catalog, or ended the store's creation, unsynced. */
    return error ? error : io_sync_folder(store->io, ".");
}

int store_replay(struct store *store, struct replay_result *result)
{
    struct walk walk = {.store = store, .result.serial = store->catalog.serial};
    int error = 0;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        walk.result.serial = max_u64(walk.result.serial, store->marks[kind].serial);
        error = segments_open(store_home(store, kind), store->marks[kind].log_start,
                              &walk.segments[kind]);
    }
    if (!error)
        error = recover(&walk);
    if (!error && store->dropped)
        report(&store->io->reporter, REPORT_NOTICE,
               "dropped %" PRIu64 " unacknowledged commits that %s", store->dropped,
               store->options.first_dropped ? "etcd had not accepted, or that were incomplete"
                                            : "a crash had left incomplete");
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        log_reader_close(&walk.strands[kind].reader);
        segments_close(walk.segments[kind]);
    }
    *result = walk.result;
    return error;
}
