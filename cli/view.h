/* A transaction's folder, as a client of the mount uses it. Nothing here prints. */
#pragma once

#include "cli/path.h"

struct view {
    char path[PATH_MAX];
};

/* Starts a transaction on the mount at `point`. */
MUST_CHECK int view_begin(const char *point, struct view *view);

/* Writes a word to `.ctl` and returns the verdict: for `commit`, -EBUSY is a conflict. */
MUST_CHECK int view_control(const struct view *view, const char *word);

/* Copies the line of `.status` that says why the transaction ended; or nothing. */
void view_reason(const struct view *view, char *reason, size_t size);

/* Aborts the transaction, or clears away one that failed. One that is already gone is no error. */
MUST_CHECK int view_discard(const struct view *view);
