/* File permissions, for the paths on which the kernel cannot check them. */
#pragma once

#include <unistd.h>

#include "fs/tree/tree.h"

struct caller {
    struct owner owner;
    gid_t *groups;
    size_t group_count;
    mode_t umask;
};

static inline bool caller_is_root(const struct caller *caller)
{
    return caller->owner.uid == 0;
}

/* `wanted` holds R_OK, W_OK and X_OK. Returns 0 or -EACCES. */
MUST_CHECK int access_check(const struct caller *caller, const struct attributes *attributes,
                            int wanted);
MUST_CHECK int access_check_folder(struct tree *tree, const struct caller *caller,
                                   struct folder folder, int wanted);
/* Whether the caller may take `entry` out of the folder, which may be sticky. */
MUST_CHECK int access_check_removal(struct tree *tree, const struct caller *caller,
                                    struct folder folder, const struct attributes *entry);

/* The mode that a record has after `writer` has written to it. */
mode_t access_mode_after_write(mode_t mode, uid_t writer);
