/* Where the table is that a user has named as MNT/TABLE. It may also be a folder in a table, and
 * either may lie in a transaction's view. */
#pragma once

#include "cli/mounts.h"
#include "cli/view.h"

struct address {
    const char *given;
    struct mount mount;
    bool in_view;
    struct view view;
    char folder[PATH_MAX]; /* from the root, or from the view */
};

/* The table need not exist. Prints every failure. */
MUST_CHECK int address_find(const char *given, struct address *address);
