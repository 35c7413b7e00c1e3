/* A check has three steps: a survey of the files, the real recovery on an overlay, and an audit of
 * the tree that comes out. Each needs the one before it to have found nothing. */
#include "check/audit.h"
#include "check/history.h"
#include "check/survey.h"
#include "cluster/membership.h"
#include "recovery/store.h"

static int recover_and_audit(struct survey *survey, struct check_result *result)
{
    struct store_options options = {
        .pool_bytes = SCRATCH_POOL_BYTES,
        .changes_bytes = UINT64_MAX,
        .must_exist = true,
        .manual = true,
    };
    struct store *store;
    int error = check_progress(survey->options, "replaying the logs", 0, 0);
    if (!error)
        error = store_open(survey->io, &options, &store);
    if (error)
        return survey->problems ? survey_tolerate(error) : error;
    error = audit_tree(store_manager(store), survey->options, result);
    if (!error)
        error = survey_tolerate(history_verify(store_manager(store), survey->options));
    store_abandon(store);
    return error;
}

/* While a copy is being installed, the folder has parts of two stores. */
static int check_membership(struct survey *survey)
{
    struct membership membership;
    int error = membership_load(survey->io, &membership);
    if (error || membership.stage != STAGE_INSTALLING)
        return survey_tolerate(error);
    report(&survey->io->reporter, REPORT_ERROR,
           "%s was stopped while it installed a copy; mount it once to finish that",
           survey->io->root);
    return -EINPROGRESS;
}

int check_store(struct io *store, const struct check_options *options, struct check_result *result)
{
    struct survey survey;
    *result = (struct check_result){0};
    int error = survey_open(&survey, store, options);
    if (!error)
        error = check_membership(&survey);
    if (!error)
        error = survey_run(&survey);
    if (!error && survey.problems == 0)
        error = recover_and_audit(&survey, result);
    result->problems = survey.problems;
    survey_close(&survey);
    return error;
}
