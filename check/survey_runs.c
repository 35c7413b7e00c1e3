/* The runs in which a large commit has its changes. See engines/spill/spill.h. */
#include "check/survey.h"
#include "engines/spill/spill.h"

/* `name` is one change of a record. */
static int add_run(struct survey *survey, struct slice name, uint64_t id, struct spill *runs)
{
    struct spill one;
    char path[IO_PATH_MAX];
    run_path(id, path);
    int error = spill_open(&one, survey_home(survey, ENGINE_BULK), name);
    /* A version that the header's checksum does not vouch for is a flipped byte. */
    if (error == -ENOTSUP && !survey_has_header(survey, path))
        error = io_damaged(survey->io, path, 0, "the header's checksum is wrong");
    if (!error)
        error = spill_share(runs, &one);
    spill_clear(&one);
    return error;
}

/* One at a time, so that each damaged run is named. */
int survey_open_runs(struct survey *survey, struct slice names, struct spill *runs)
{
    bool intact = true;
    struct change change;
    for (struct slice name = names; changes_next(&names, &change); name = names) {
        name.size -= names.size;
        uint64_t id = change.value.size >= sizeof id ? get_u64(change.value.data) : 0;
        int error = check_progress(survey->options, "reading a large commit", 0, 0);
        if (!error)
            error = add_run(survey, name, id, runs);
        if (survey_tolerate(error))
            return error;
        intact &= !error;
    }
    return intact;
}

struct copying {
    struct survey *survey;
    uint64_t done;
    uint64_t total;
};

static int copy_change(void *context, const struct change *change)
{
    struct copying *copying = context;
    struct survey *survey = copying->survey;
    int error =
        check_progress(survey->options, "copying a large commit", copying->done++, copying->total);
    return error ? error : scratch_change(&survey->copies[ENGINE_BULK], change);
}

int survey_copy_runs(struct survey *survey, const struct spill *runs)
{
    struct source source = spill_source(runs);
    struct copying copying = {survey, 0, spill_key_count(runs)};
    return survey->copies
               ? source.scan(source.self, (struct range){0}, FORWARD, copy_change, &copying)
               : 0;
}
