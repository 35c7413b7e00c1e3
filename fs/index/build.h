/* Adds and removes indexes while transactions go on.
 *
 * One commit declares an index, and every later commit keeps it up. Small commits then go through
 * the records that were there, and the last makes it ready. A removal likewise takes effect in one
 * commit, and its keys go in small ones. So the definitions say after a crash what is left to do:
 * a build goes through the table again, and writes only what it lacks.
 *
 * Any number of threads may work on one index. */
#pragma once

#include "fs/index/postings.h"

/* Set the first three fields in a zeroed struct. */
struct index_job {
    struct manager *manager;
    uint64_t table;
    struct interruption interruption;
    struct buffer *complaint; /* if set, is told which records are duplicates */
    bool guards_rights;       /* as a tree's, for that complaint */
    uint64_t id;
    bool is_new;             /* index_build_start() has declared it */
    hot_time anchor;         /* the result holds once this is durable */
    struct index_key cursor; /* the key that the next step starts at */
};

/* These three make one commit. They return 1 if there is more to do, 0 when done, or an error. */

/* Declares an index with the field and the uniqueness of `wanted`, unless the table has it. Any
 * other on that field goes once this is ready. Gives -E2BIG if too many are on their way out. */
MUST_CHECK int index_build_start(struct index_job *job, const struct index *wanted);
/* After -EEXIST for a duplicate, or -ENOSPC, the index is on its way out. -ECANCELED means that
 * somebody has removed it. After any other error it is still being built. */
MUST_CHECK int index_build_step(struct index_job *job);
/* Removes keys of the index `id`, which is on its way out, and in the end its definition. */
MUST_CHECK int index_sweep_step(struct index_job *job);

/* Starts a build and takes all steps, leaving others most of the time. */
MUST_CHECK int index_build(struct index_job *job, const struct index *wanted);
/* Removes the index `id`; or all but those on the fields of `kept`. */
MUST_CHECK int index_drop(struct index_job *job);
MUST_CHECK int index_drop_others(struct index_job *job, struct index_list *kept);
/* Finishes every build and removal that was left unfinished. */
MUST_CHECK int index_resume_all(struct manager *manager, struct interruption interruption);
