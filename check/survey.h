/* Reads every file of a store. Where recovery stops at the first damage, a survey reports it, notes
 * what it costs, and goes on.
 *
 * Its functions return an error only for what ends the survey, such as a newer format, a lack of
 * permission or of memory. */
#pragma once

#include "catalog/catalog.h"
#include "check/gaps.h"
#include "check/scratch.h"

/* What is known of one engine. */
struct surveyed_engine {
    struct checkpoint_mark mark;
    bool has_mark;
    bool has_checkpoint; /* whether anything beyond the mark could be used */
    struct gaps gaps;
    bool log_failed;  /* a part of the log is unreadable, so it may have been longer */
    hot_time reached; /* its keys are as of this commit */
};

struct survey {
    const struct check_options *options;
    struct io *io; /* an overlay on the store, whose reporter counts */
    uint64_t problems;
    bool muted;
    struct scratch *copies; /* one for each engine, which gets its intact keys; or NULL */

    uint64_t store_id;
    struct catalog_stamp catalog;
    bool has_catalog;
    struct surveyed_engine engines[ENGINE_COUNT];
    bool commits_lost; /* some that are known to have been durable are not in the logs */
};

/* Locks the store. Call survey_close() afterwards, whatever this returns. */
MUST_CHECK int survey_open(struct survey *survey, struct io *store,
                           const struct check_options *options);
void survey_close(struct survey *survey);
MUST_CHECK int survey_run(struct survey *survey);

/* The rest is for the survey's own source files. */

static inline struct engine_home survey_home(const struct survey *survey, enum engine_kind kind)
{
    return (struct engine_home){survey->io, survey->store_id, kind};
}

/* Turns an error that only says a file is damaged or missing into 0. */
static inline int survey_tolerate(int error)
{
    bool damage = error == -EIO || error == -ENOENT || error == -ENOTDIR || error == -EISDIR ||
                  error == -EUCLEAN || error == -EBADMSG;
    return damage ? 0 : error;
}

/* survey_headers.c: files whose store is not known yet, or whose header is damaged. */
MUST_CHECK int survey_identify(struct survey *survey);
/* Whether the file starts with a header whose checksum fits, of whatever store and version. */
bool survey_has_header(struct survey *survey, const char *path);
/* In the overlay, gives each segment of the log a header and its full size. */
MUST_CHECK int survey_mend_segments(struct survey *survey, enum engine_kind kind);
/* Whether the log still has its very first segment. */
bool survey_log_is_complete(struct survey *survey, enum engine_kind kind);

/* survey_hot.c, survey_bulk.c: what follows the mark of a checkpoint. */
MUST_CHECK int survey_hot(struct survey *survey, struct checkpoint_reader *reader);
MUST_CHECK int survey_bulk(struct survey *survey, struct checkpoint_reader *reader);

/* survey_runs.c: the runs that a record of the bulk log names. Returns 1 if all are intact, and
 * `runs` then has them; 0; or an error. Call spill_clear() afterwards in any case. */
MUST_CHECK int survey_open_runs(struct survey *survey, struct slice names, struct spill *runs);
/* Applies them to the copy of the bulk engine, if there is one. */
MUST_CHECK int survey_copy_runs(struct survey *survey, const struct spill *runs);

/* survey_logs.c */
MUST_CHECK int survey_logs(struct survey *survey);
