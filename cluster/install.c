#include "cluster/install.h"

#include <stdio.h>

#include "catalog/catalog.h"

struct search {
    const char *name;
    bool found;
};

static int note_name(void *context, const char *name)
{
    struct search *search = context;
    search->found |= strcmp(name, search->name) == 0;
    return 0;
}

int install_discard(struct io *io)
{
    return io_remove_tree(io, INSTALL_FOLDER);
}

int install_prepare(struct io *io)
{
    int error = install_discard(io);
    if (!error)
        error = io_make_folder(io, INSTALL_FOLDER);
    return error ? error : io_sync_folder(io, ".");
}

static int move_up(struct io *io, const char *name)
{
    struct search search = {name, false};
    char path[IO_PATH_MAX];
    snprintf(path, sizeof path, INSTALL_FOLDER "/%s", name);
    int error = io_list(io, INSTALL_FOLDER, note_name, &search);
    if (error || !search.found)
        return error;
    error = io_remove_tree(io, name);
    if (!error)
        error = io_sync_folder(io, ".");
    return error ? error : io_rename(io, path, name);
}

static int finish(struct io *io, struct membership *membership)
{
    const char *const parts[] = {engine_name(ENGINE_HOT), engine_name(ENGINE_BULK), CATALOG_PATH};
    int error = 0;
    for (size_t i = 0; !error && i < COUNT_OF(parts); i++)
        error = move_up(io, parts[i]);
    if (!error)
        error = io_sync_folder(io, INSTALL_FOLDER);
    if (!error)
        error = io_sync_folder(io, ".");
    if (error)
        return error;
    membership->stage = STAGE_MEMBER;
    error = membership_save(io, membership);
    return error ? error : install_discard(io);
}

int install_copy(struct io *io, struct membership *membership)
{
    membership->stage = STAGE_INSTALLING;
    int error = membership_save(io, membership);
    return error ? error : finish(io, membership);
}

int install_recover(struct io *io, struct membership *membership)
{
    return membership->stage == STAGE_INSTALLING ? finish(io, membership) : install_discard(io);
}
