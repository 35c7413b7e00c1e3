/* A line on standard error that says how far a long command has come, if that is a terminal. */
#pragma once

#include "base/common.h"

struct progress {
    bool wanted;
    const char *activity;
    uint64_t total; /* of the unit that `done` counts in; 0 if unknown */
    uint64_t rows;
    uint64_t next_time;
};

void progress_init(struct progress *progress);
void progress_start(struct progress *progress, const char *activity, uint64_t total);
/* Counts a row. */
void progress_step(struct progress *progress, uint64_t done);
/* Shows the activity without a count. */
void progress_wait(struct progress *progress, const char *activity);
void progress_end(struct progress *progress);
