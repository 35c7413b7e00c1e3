/* The folders in which a transaction's last paths ended. No line removes, moves or closes a folder,
 * so within one snapshot the same path leads there again. A zeroed struct is empty. */
#pragma once

#include "fs/tree/entry.h"

enum {
    TRAIL_STOPS = 12,
    TRAIL_PATH_MAX = 103, /* a longer path is walked each time */
};

struct trail {
    size_t count; /* of all that were added; the oldest give way */
    struct trail_stop {
        struct folder folder;
        uint8_t size;
        uint8_t path[TRAIL_PATH_MAX];
    } stops[TRAIL_STOPS];
};

/* Both take a path up to its last slash. */
static inline const struct folder *trail_find(const struct trail *trail, struct slice path)
{
    for (size_t i = min_u64(trail->count, TRAIL_STOPS); i-- > 0;) {
        if (slice_equal(slice_of(trail->stops[i].path, trail->stops[i].size), path))
            return &trail->stops[i].folder;
    }
    return NULL;
}

static inline void trail_add(struct trail *trail, struct slice path, struct folder folder)
{
    if (path.size > TRAIL_PATH_MAX)
        return;
    struct trail_stop *stop = &trail->stops[trail->count++ % TRAIL_STOPS];
    stop->folder = folder;
    stop->size = (uint8_t)path.size;
    slice_copy(stop->path, path);
}
