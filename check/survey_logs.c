/* Both logs, in anchor order. As in recovery/replay.c the walk ends at the first hole, but here
 * damage merely makes one. */
#include "check/survey.h"
#include "engines/log/log_reader.h"
#include "engines/spill/spill.h"

struct strand {
    struct surveyed_engine *engine;
    struct segments *segments;
    struct log_reader reader;
    struct log_record record;
    bool has_record;
    bool stopped;     /* by damage */
    engine_time time; /* the engine's, after the last record that is kept */
};

struct walk {
    struct survey *survey;
    struct strand strands[ENGINE_COUNT];
    uint8_t placed; /* a bit for each engine of which it is known where its log starts */
    hot_time saved; /* the later checkpoint's anchor */
    hot_time last;  /* the last commit that is kept */

    struct spill runs; /* that the bulk log's next record names */
    bool lost_a_run;
};

static int stop(struct strand *strand, int error)
{
    strand->has_record = false;
    strand->stopped = strand->engine->log_failed = true;
    return survey_tolerate(error);
}

static int advance(struct strand *strand)
{
    int status = log_reader_next(&strand->reader, &strand->record);
    strand->has_record = status > 0;
    return status < 0 ? stop(strand, status) : 0;
}

/* The first segment starts with sectors that the checkpoint has replaced. Nothing needs them, but
 * a fault there says as much about the disk as any other. */
static int verify_retired_sectors(struct strand *strand)
{
    log_position start = strand->engine->mark.log_start;
    uint64_t blocks = segments_blocks(strand->segments);
    struct io_file *file;
    int error = segments_open_file(strand->segments, start.block / blocks, IO_READ_ONLY, &file);
    if (error)
        return stop(strand, error);
    for (uint64_t block = start.block - start.block % blocks; !error && block < start.block;
         block++) {
        _Alignas(IO_BLOCK) uint8_t bytes[IO_BLOCK];
        error = io_read(file, bytes, IO_BLOCK,
                        segments_offset(strand->segments, (log_position){block}));
        for (size_t i = 0; !error && i < LOG_BLOCK_SECTORS; i++) {
            struct log_cut place = {block * LOG_BLOCK_SECTORS + i, 0};
            struct log_sector sector;
            if (log_sector_open(bytes + i * IO_SECTOR, strand->reader.salt, place.sector,
                                &sector) == SECTOR_DAMAGED)
                log_reader_blame(&strand->reader, place,
                                 "the checksum of a sector that is no longer needed is wrong");
        }
    }
    io_close(file);
    return survey_tolerate(error);
}

static int start_strand(struct walk *walk, enum engine_kind kind)
{
    struct strand *strand = &walk->strands[kind];
    const struct checkpoint_mark *mark = &strand->engine->mark;
    walk->placed |= 1 << kind;
    walk->saved.tick = walk->last.tick = max_u64(walk->saved.tick, mark->anchor.tick);
    strand->time = mark->time;
    strand->engine->reached = mark->anchor;
    int error = survey_mend_segments(walk->survey, kind);
    if (error)
        return error;
    error = segments_open(survey_home(walk->survey, kind), mark->log_start, &strand->segments);
    if (error)
        return stop(strand, error);
    error = log_reader_open(&strand->reader, strand->segments, mark->log_start);
    if (!error)
        error = verify_retired_sectors(strand);
    return error || strand->stopped ? error : advance(strand);
}

/* The logs whose next record has the lowest anchor, and one such record; 0 if both have ended. */
static uint8_t next_commit(const struct walk *walk, const struct log_record **record)
{
    const struct strand *hot = &walk->strands[ENGINE_HOT], *bulk = &walk->strands[ENGINE_BULK];
    engine_time hot_anchor = hot->record.anchor.tick, bulk_anchor = bulk->record.anchor.tick;
    bool in_hot = hot->has_record && (!bulk->has_record || hot_anchor <= bulk_anchor);
    bool in_bulk = bulk->has_record && (!hot->has_record || bulk_anchor <= hot_anchor);
    *record = in_hot ? &hot->record : &bulk->record;
    return in_hot << ENGINE_HOT | in_bulk << ENGINE_BULK;
}

/* Whether the log ends before the point that the other engine's checkpoint has seen it reach. */
static bool lags(const struct walk *walk, enum engine_kind kind)
{
    return walk->placed & 1 << kind &&
           walk->strands[kind].time < walk->strands[!kind].engine->mark.other_time;
}

/* With one engine lost altogether, the other's log is all that there is of each commit. */
static bool is_hole(const struct walk *walk, const struct log_record *record, uint8_t present)
{
    if (record->anchor.tick <= walk->saved.tick || walk->placed != (1 << ENGINE_COUNT) - 1)
        return false;
    return record->anchor.tick != walk->last.tick + 1 || record->parts != present ||
           lags(walk, ENGINE_HOT) || lags(walk, ENGINE_BULK);
}

static int keep_part(struct walk *walk, enum engine_kind kind)
{
    struct strand *strand = &walk->strands[kind];
    const struct log_record *record = &strand->record;
    if (record->anchor.tick <= strand->engine->mark.anchor.tick)
        return advance(strand);
    if (kind == ENGINE_HOT ? record->time <= strand->time : record->time != strand->time + 1)
        return stop(strand, log_reader_blame(&strand->reader, strand->reader.after,
                                             "a record is out of order"));
    strand->time = record->time;
    strand->engine->reached = record->anchor;
    struct scratch *copies = walk->survey->copies;
    int error = 0;
    if (kind == ENGINE_BULK && spill_is_named_by(record->changes))
        error = survey_copy_runs(walk->survey, &walk->runs);
    else if (copies)
        error = scratch_apply(&copies[kind], record->changes);
    return error ? error : advance(strand);
}

/* Returns 1 unless the bulk log's next record lacks a run; else 0 or an error. The runs of commits
 * that the checkpoint holds are gone by right. */
static int open_runs(struct walk *walk)
{
    const struct strand *strand = &walk->strands[ENGINE_BULK];
    spill_clear(&walk->runs);
    if (strand->record.anchor.tick <= strand->engine->mark.anchor.tick ||
        !spill_is_named_by(strand->record.changes))
        return 1;
    return survey_open_runs(walk->survey, strand->record.changes, &walk->runs);
}

/* A commit without its runs ends the bulk log. The rest is read only to name further damage. */
static int give_up_bulk_log(struct walk *walk)
{
    struct strand *strand = &walk->strands[ENGINE_BULK];
    walk->lost_a_run = true;
    int status = advance(strand);
    while (status >= 0 && strand->has_record) {
        status = open_runs(walk);
        if (status >= 0)
            status = advance(strand);
    }
    return status < 0 ? status : stop(strand, 0);
}

static int keep_commit(struct walk *walk, hot_time anchor, uint8_t present)
{
    int whole = present & 1 << ENGINE_BULK ? open_runs(walk) : 1;
    if (whole <= 0)
        return whole ? whole : give_up_bulk_log(walk);
    walk->last.tick = max_u64(walk->last.tick, anchor.tick);
    int error = 0;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = present & 1 << kind ? keep_part(walk, kind) : 0;
    return error;
}

static int walk_to_hole(struct walk *walk)
{
    int error = 0;
    const struct log_record *record;
    for (uint8_t present; !error && (present = next_commit(walk, &record));) {
        if (is_hole(walk, record, present))
            break;
        error = keep_commit(walk, record->anchor, present);
        if (!error)
            error = check_progress(walk->survey->options, "reading commits", walk->last.tick, 0);
    }
    return error;
}

static int read_to_end(struct strand *strand)
{
    int error = 0;
    while (!error && strand->has_record)
        error = advance(strand);
    if (error || strand->stopped)
        return error;
    error = log_reader_survey(&strand->reader);
    return error ? stop(strand, error) : 0;
}

/* Recovery says where a log that is merely too short breaks off. A salvage does without it. */
static void blame_short_logs(struct walk *walk, const bool *ended_at_hole)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct log_reader *reader = &walk->strands[kind].reader;
        bool other_is_suspect = ended_at_hole[!kind] && kind == ENGINE_HOT &&
                                reader->written_end <= reader->next.sector;
        if (ended_at_hole[kind] && !other_is_suspect) {
            log_reader_blame(reader, reader->next,
                             "the log breaks off before commits that were durable");
            return;
        }
    }
}

static void judge(struct walk *walk)
{
    struct survey *survey = walk->survey;
    bool has_both = walk->placed == (1 << ENGINE_COUNT) - 1;
    survey->commits_lost = has_both && walk->last.tick < survey->catalog.anchor.tick;
    survey->commits_lost |= walk->lost_a_run;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct strand *strand = &walk->strands[kind];
        survey->commits_lost |= has_both && walk->last.tick < strand->reader.durable.tick;
        survey->commits_lost |= lags(walk, kind);
        if (!lags(walk, kind))
            strand->engine->reached = walk->last;
    }
}

int survey_logs(struct survey *survey)
{
    struct walk walk = {.survey = survey};
    int error = 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        walk.strands[kind].engine = &survey->engines[kind];
        if (!error && survey->engines[kind].has_mark)
            error = start_strand(&walk, kind);
    }
    if (!error)
        error = walk_to_hole(&walk);
    spill_clear(&walk.runs);
    bool ended_at_hole[ENGINE_COUNT];
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        ended_at_hole[kind] = walk.strands[kind].segments && !walk.strands[kind].has_record;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = walk.placed & 1 << kind ? read_to_end(&walk.strands[kind]) : 0;
    judge(&walk);
    if (!error && survey->copies && survey->commits_lost && survey->problems == 0)
        blame_short_logs(&walk, ended_at_hole);
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        log_reader_close(&walk.strands[kind].reader);
        segments_close(walk.strands[kind].segments);
    }
    return error;
}
