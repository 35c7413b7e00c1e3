/* Tables between the engines.
 *
 * While a table moves, each of its keys is in one engine. If both engines have reached the same
 * commit, their keys together are the table, and the gaps of either are its gaps.
 *
 * Otherwise the later engine's copy counts alone if the move had ended by then. If it had not, what
 * was carried between the two commits may be in neither, and so all of the table is a gap. */
#include "check/salvage_state.h"

/* What is known of one table. */
struct whereabouts {
    uint64_t table;
    enum engine_kind heading; /* by the catalog; ENGINE_COUNT if that does not say */
    bool moving;              /* likewise */
    bool has_keys[ENGINE_COUNT];
    bool has_head[ENGINE_COUNT]; /* a move carries this after all chunks and entries */
};

/* Returns 1, 0 if the key is absent, or an error. */
static int fetch(struct scratch *copy, struct slice key, struct engine_value *value)
{
    int error = scratch_get(copy, key, value);
    return error == -ENOENT ? 0 : error ? error : 1;
}

static int look_in(struct salvage *salvage, enum engine_kind kind, struct whereabouts *found)
{
    struct key key;
    struct engine_value value;
    uint64_t table = found->table, next = table;
    int status = keys_next_table(salvage->copies[kind].engine, &next);
    if (status < 0 && status != -EILSEQ)
        return status;
    found->has_keys[kind] = status > 0 && next == table;
    status = fetch(&salvage->copies[kind],
                   folder_key(&key, (struct folder){table, table}, TAG_HEAD), &value);
    found->has_head[kind] = status > 0;
    return status < 0 ? status : 0;
}

static int locate(struct salvage *salvage, uint64_t table, struct whereabouts *found)
{
    uint8_t key[CATALOG_ROUTE_KEY_MAX];
    struct engine_value route;
    *found = (struct whereabouts){table, ENGINE_COUNT, .moving = false};
    int status = fetch(&salvage->copies[ENGINE_HOT], catalog_route_key(key, table), &route);
    if (status > 0 && route.size == 1 && route.data[0] < CATALOG_ROUTE_COUNT) {
        found->heading = route.data[0] & ~CATALOG_MOVING;
        found->moving = route.data[0] & CATALOG_MOVING;
    }
    for (int kind = 0; status >= 0 && kind < ENGINE_COUNT; kind++)
        status = look_in(salvage, kind, found);
    return status;
}

static int check_hot(UNUSED void *context, struct slice key, struct slice value)
{
    return tree_check_hot(key, value) == -EFBIG ? -EFBIG : 0;
}

/* A move turns back at a record that is too large for the hot engine. */
static int choose_engine(struct salvage *salvage, const struct whereabouts *found,
                         enum engine_kind *kind)
{
    struct key_range range;
    int error = 0;
    for (int from = 0; !error && found->heading == ENGINE_HOT && from < ENGINE_COUNT; from++)
        error = scratch_scan(&salvage->copies[from], all_entries_range(&range, found->table),
                             check_hot, NULL);
    *kind = !error && found->heading == ENGINE_HOT ? ENGINE_HOT : ENGINE_BULK;
    return error == -EFBIG ? 0 : error;
}

struct merging {
    const struct check_options *options;
    struct scratch *into;
    bool replaces;
    uint64_t keys;
};

static int merge_key(void *context, struct slice key, struct slice value)
{
    struct merging *merging = context;
    struct engine_value there;
    int status = check_progress(merging->options, "finishing a move", ++merging->keys, 0);
    if (!status && !merging->replaces)
        status = fetch(merging->into, key, &there);
    return status ? (status < 0 ? status : 0) : scratch_put(merging->into, key, value);
}

/* Gives engine `kind` those gaps of the other that lie in `range`. */
static int inherit_gaps(struct survey *survey, enum engine_kind kind, struct range range)
{
    const struct gaps *others = &survey->engines[!kind].gaps;
    int error = 0;
    for (size_t i = 0; !error && i < others->count; i++) {
        struct range gap = others->ranges[i];
        if (slice_compare(gap.low, range.low) < 0)
            gap.low = range.low;
        if (!range_ends_before(gap, range.high))
            gap.high = range.high;
        if (slice_compare(gap.low, gap.high) < 0)
            error = gaps_add(&survey->engines[kind].gaps, gap);
    }
    return error;
}

static bool are_level(const struct surveyed_engine *engines)
{
    return engines[ENGINE_HOT].has_mark && engines[ENGINE_BULK].has_mark &&
           engines[ENGINE_HOT].reached.tick == engines[ENGINE_BULK].reached.tick;
}

static enum engine_kind later_engine(const struct surveyed_engine *engines)
{
    return engines[ENGINE_BULK].reached.tick > engines[ENGINE_HOT].reached.tick ? ENGINE_BULK
                                                                                : ENGINE_HOT;
}

static int note_home(struct salvage *salvage, uint64_t table, struct home home)
{
    return scratch_note(&salvage->notes, (struct note){NOTE_HOME, table, 0}, &home, sizeof home);
}

static int merge(struct salvage *salvage, const struct whereabouts *found)
{
    struct survey *survey = &salvage->survey;
    struct surveyed_engine *engines = survey->engines;
    struct key_range keys;
    struct range range = table_range(&keys, found->table);
    enum engine_kind kind;
    int error = choose_engine(salvage, found, &kind);
    if (error)
        return error;
    struct merging merging = {survey->options, &salvage->copies[kind],
                              .replaces = later_engine(engines) != kind};
    struct home home = {kind, UINT64_MAX};
    if (are_level(engines)) {
        home.gap_serial = max_u64(engines[kind].mark.serial, engines[!kind].mark.serial);
        error = inherit_gaps(survey, kind, range);
    } else {
        error = gaps_add(&engines[kind].gaps, range);
    }
    if (!error)
        error = scratch_scan(&salvage->copies[!kind], range, merge_key, &merging);
    return error ? error : note_home(salvage, found->table, home);
}

static int settle(struct salvage *salvage, uint64_t table)
{
    const struct surveyed_engine *engines = salvage->survey.engines;
    struct whereabouts found;
    int error = locate(salvage, table, &found);
    if (error)
        return error;
    bool doubled = found.has_keys[ENGINE_HOT] && found.has_keys[ENGINE_BULK];
    if (found.moving || (doubled && are_level(engines)))
        return merge(salvage, &found);
    enum engine_kind kind = doubled                      ? later_engine(engines)
                            : found.has_keys[ENGINE_HOT] ? ENGINE_HOT
                                                         : ENGINE_BULK;
    /* The catalog may be of a later commit than the keys, at which their move was over. */
    bool is_whole = found.has_head[kind] &&
                    (found.heading == kind || (found.heading == ENGINE_COUNT && !doubled));
    if (!is_whole && !are_level(engines))
        return merge(salvage, &found);
    return note_home(salvage, table, (struct home){kind, engines[kind].mark.serial});
}

static int find_home(struct salvage *salvage, uint64_t table, struct home *home)
{
    return scratch_recall(&salvage->notes, (struct note){NOTE_HOME, table, 0}, home, sizeof *home);
}

int salvage_settle_moves(struct salvage *salvage)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++) {
        struct engine *engine = salvage->copies[kind].engine;
        int status;
        for (uint64_t table = CATALOG_TABLE + 1; (status = keys_next_table(engine, &table)) > 0;
             table++) {
            struct home home;
            status = find_home(salvage, table, &home);
            if (status == 0)
                status = settle(salvage, table);
            if (status < 0)
                return status;
        }
        if (status < 0 && status != -EILSEQ)
            return status;
    }
    return 0;
}

int salvage_enter_table(struct salvage *salvage, uint64_t table)
{
    struct home home;
    int status = find_home(salvage, table, &home);
    if (status <= 0)
        return status;
    salvage->gap_serial = home.gap_serial;
    return home.kind == salvage->kind;
}
