/* The course of a salvage, and the losses that concern whole engines. */
#include <inttypes.h>

#include "check/salvage_state.h"

static int list_lost_engine(struct salvage *salvage, enum engine_kind kind)
{
    const struct surveyed_engine *engine = &salvage->survey.engines[kind];
    struct refuge *refuge = &salvage->refuge;
    const char *name = engine_name(kind);
    if (!engine->has_mark)
        return refuge_lose(refuge, "all %s tables are lost", name);
    if (engine->gaps.count == 0)
        return 0;
    if (!engine->has_checkpoint)
        return refuge_lose(refuge, "what was written to %s tables up to commit %" PRIu64 " is lost",
                           name, engine->mark.anchor.tick);
    return refuge_lose(refuge,
                       "a part of what was written to %s tables up to commit %" PRIu64 " is lost",
                       name, engine->mark.anchor.tick);
}

static int list_lost_commits(struct salvage *salvage)
{
    const struct survey *survey = &salvage->survey;
    const struct surveyed_engine *hot = &survey->engines[ENGINE_HOT];
    const struct surveyed_engine *bulk = &survey->engines[ENGINE_BULK];
    uint64_t last = max_u64(hot->reached.tick, bulk->reached.tick);
    if (hot->has_mark && bulk->has_mark && hot->reached.tick != bulk->reached.tick)
        return refuge_lose(&salvage->refuge,
                           "hot tables are as of commit %" PRIu64 " and bulk tables as of commit "
                           "%" PRIu64 "; later changes are lost, and a commit between the two may "
                           "be there in part",
                           hot->reached.tick, bulk->reached.tick);
    if (survey->commits_lost)
        return refuge_lose(&salvage->refuge, "the commits after commit %" PRIu64 " are lost", last);
    if (hot->log_failed || bulk->log_failed)
        return refuge_lose(&salvage->refuge, "any commits after commit %" PRIu64 " are lost", last);
    return 0;
}

static int build(struct salvage *salvage, struct io *io, struct check_result *result)
{
    int error = refuge_open(&salvage->refuge, io, salvage->survey.options, result);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = list_lost_engine(salvage, kind);
    if (!error)
        error = list_lost_commits(salvage);
    if (!error)
        error = salvage_settle_moves(salvage);
    if (!error)
        error = salvage_tables(salvage);
    if (!error)
        error = refuge_finish(&salvage->refuge);
    refuge_close(&salvage->refuge);
    return error;
}

static int gather(struct salvage *salvage)
{
    const struct check_options *options = salvage->survey.options;
    int error = scratch_open(&salvage->notes, options);
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = scratch_open(&salvage->copies[kind], options);
    salvage->survey.copies = salvage->copies;
    return error ? error : survey_run(&salvage->survey);
}

int check_salvage(struct io *store, struct io *destination, const struct check_options *options,
                  struct check_result *result)
{
    struct salvage salvage = {0};
    *result = (struct check_result){0};
    int error = survey_open(&salvage.survey, store, options);
    if (!error)
        error = gather(&salvage);
    if (!error)
        error = build(&salvage, destination, result);
    result->problems = salvage.survey.problems;
    scratch_close(&salvage.notes);
    for (int kind = 0; kind < ENGINE_COUNT; kind++)
        scratch_close(&salvage.copies[kind]);
    survey_close(&salvage.survey);
    return error;
}
