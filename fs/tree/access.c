#include "fs/tree/access.h"

static bool in_group(const struct caller *caller, gid_t group)
{
    for (size_t i = 0; i < caller->group_count; i++) {
        if (caller->groups[i] == group)
            return true;
    }
    return caller->owner.gid == group;
}

int access_check(const struct caller *caller, const struct attributes *attributes, int wanted)
{
    mode_t granted = attributes->mode;
    if (caller_is_root(caller))
        granted = R_OK | W_OK | (granted & (S_IFDIR | S_IXUSR | S_IXGRP | S_IXOTH) ? X_OK : 0);
    else if (caller->owner.uid == attributes->uid)
        granted >>= 6;
    else if (in_group(caller, attributes->gid))
        granted >>= 3;
    return wanted & ~granted ? -EACCES : 0;
}

int access_check_folder(struct tree *tree, const struct caller *caller, struct folder folder,
                        int wanted)
{
    if (caller_is_root(caller))
        return 0;
    struct attributes rights;
    int error = tree_folder_rights(tree, folder, &rights);
    return error ? error : access_check(caller, &rights, wanted);
}

int access_check_removal(struct tree *tree, const struct caller *caller, struct folder folder,
                         const struct attributes *entry)
{
    if (caller_is_root(caller))
        return 0;
    struct attributes parent;
    int error = tree_folder_rights(tree, folder, &parent);
    if (!error)
        error = access_check(caller, &parent, W_OK | X_OK);
    if (error || !(parent.mode & S_ISVTX))
        return error;
    uid_t uid = caller->owner.uid;
    return uid == entry->uid || uid == parent.uid ? 0 : -EPERM;
}

mode_t access_mode_after_write(mode_t mode, uid_t writer)
{
    return writer == 0 ? mode : mode & ~(S_ISUID | (mode & S_IXGRP ? S_ISGID : 0));
}
