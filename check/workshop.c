#include "check/workshop.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io_linux.h"
#include "catalog/catalog.h"

static const char folder[] = "unfinished-salvage";

int workshop_open(struct io *destination, struct io **workshop)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s", destination->root, folder) >= (int)sizeof path)
        return -ENAMETOOLONG;
    int error = io_make_folder(destination, folder);
    return error ? error : io_linux_open(path, destination->reporter, workshop);
}

static int move_up(struct io *destination, const char *name)
{
    char from[IO_PATH_MAX];
    snprintf(from, sizeof from, "%s/%s", folder, name);
    int error = io_rename(destination, from, name);
    return error ? error : io_sync_folder(destination, ".");
}

int workshop_deliver(struct io *destination, struct io *workshop)
{
    int error = 0;
    for (int kind = 0; !error && kind < ENGINE_COUNT; kind++)
        error = move_up(destination, engine_name(kind));
    if (!error)
        error = move_up(destination, CATALOG_PATH);
    /* If the empty folder stays, it does no harm. */
    if (!error)
        rmdir(workshop->root);
    return error;
}
