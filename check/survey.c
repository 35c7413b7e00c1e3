#include "check/survey.h"

#include "backup/backup.h"
#include "catalog/catalog_keys.h"
#include "check/overlay.h"

static void count_and_pass_on(void *context, enum report_level level, const char *message)
{
    struct survey *survey = context;
    if (survey->muted)
        return;
    survey->problems += level == REPORT_ERROR;
    report(&survey->options->reporter, level, "%s", message);
}

struct contents {
    bool catalog;
    bool engines;
    bool backup_marker;
};

static int note_name(void *context, const char *name)
{
    struct contents *contents = context;
    contents->catalog |= strcmp(name, CATALOG_PATH) == 0;
    contents->backup_marker |= strcmp(name, BACKUP_MARKER) == 0;
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        contents->engines |= strcmp(name, engine_name(kind)) == 0;
    return 0;
}

int survey_open(struct survey *survey, struct io *store, const struct check_options *options)
{
    *survey = (struct survey){.options = options};
    struct reporter counting = {count_and_pass_on, survey};
    struct contents contents = {0};
    int error = overlay_open(store, options->temporary, counting, &survey->io);
    if (!error)
        error = io_lock(survey->io);
    if (!error)
        error = io_list(survey->io, ".", note_name, &contents);
    if (error || contents.catalog || (contents.engines && !contents.backup_marker))
        return error;
    report(&counting, REPORT_ERROR, "%s is not a store, %s", store->root,
           contents.backup_marker ? "but a backup that was never finished"
                                  : "as it has no " CATALOG_PATH);
    return -ENOENT;
}

void survey_close(struct survey *survey)
{
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        gaps_free(&survey->engines[kind].gaps);
    overlay_close(survey->io);
}

static int load_catalog(struct survey *survey, struct buffer *items)
{
    int error = catalog_load(survey->io, &survey->catalog, items);
    if (error == -ENOENT)
        io_damaged(survey->io, CATALOG_PATH, 0, "the file is missing");
    survey->has_catalog = !error;
    return survey_tolerate(error);
}

/* The other files outvote the catalog on which store this is. */
static int read_catalog(struct survey *survey, struct buffer *items)
{
    int error = load_catalog(survey, items);
    if (!error)
        error = survey_identify(survey);
    if (!error && survey->has_catalog && survey->catalog.store_id != survey->store_id) {
        io_damaged(survey->io, CATALOG_PATH, 0, "it belongs to another store");
        survey->has_catalog = false;
    }
    if (!survey->has_catalog)
        survey->catalog = (struct catalog_stamp){0};
    else if (!error && survey->copies)
        error = scratch_apply(&survey->copies[ENGINE_HOT], buffer_slice(items));
    return error;
}

/* A hot log that ends early has put older routes over the catalog's. Only the latest tell of a move
 * that the bulk engine may have got into. */
static int restore_routes(struct survey *survey, struct slice items)
{
    if (!survey->copies || survey->catalog.anchor.tick <= survey->engines[ENGINE_HOT].reached.tick)
        return 0;
    int error = 0;
    for (struct change item; !error && changes_next(&items, &item);) {
        if (item.key.size > 1 && item.key.data[1] == CATALOG_ROUTE_TAG)
            error = scratch_change(&survey->copies[ENGINE_HOT], &item);
    }
    return error;
}

static int read_checkpoint(struct survey *survey, enum engine_kind kind)
{
    struct surveyed_engine *engine = &survey->engines[kind];
    struct checkpoint_reader reader;
    int error = checkpoint_reader_open(&reader, survey_home(survey, kind));
    engine->has_mark = !error;
    engine->mark = reader.mark;
    /* A version that the header's checksum does not vouch for is a flipped byte. */
    if (error == -ENOTSUP && !survey_has_header(survey, reader.file->path))
        error = io_damaged(survey->io, reader.file->path, 0, "the header's checksum is wrong");
    if (error)
        error = survey_tolerate(error);
    else
        error = kind == ENGINE_HOT ? survey_hot(survey, &reader) : survey_bulk(survey, &reader);
    checkpoint_reader_close(&reader);
    return error;
}

/* A log that goes back to the store's creation needs no checkpoint. */
static int do_without_checkpoint(struct survey *survey, enum engine_kind kind)
{
    struct surveyed_engine *engine = &survey->engines[kind];
    if (!survey_log_is_complete(survey, kind))
        return gaps_add(&engine->gaps, (struct range){0});
    engine->mark = (struct checkpoint_mark){0};
    engine->has_mark = true;
    return 0;
}

int survey_run(struct survey *survey)
{
    struct buffer catalog = {0};
    int error = read_catalog(survey, &catalog);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++) {
        error = read_checkpoint(survey, kind);
        if (!error && !survey->engines[kind].has_checkpoint)
            error = do_without_checkpoint(survey, kind);
    }
    if (!error)
        error = survey_logs(survey);
    if (!error)
        error = restore_routes(survey, buffer_slice(&catalog));
    buffer_free(&catalog);
    return error;
}
