#include "engines/bulk/doom.h"

#include <stdlib.h>

int doom_add(struct doom **list, engine_time time, struct slice first, struct slice last)
{
    struct doom *doom = malloc(sizeof *doom + first.size + last.size);
    if (!doom)
        return -ENOMEM;
    *doom = (struct doom){.next = *list, .time = time};
    slice_copy(slice_copy(doom->keys, first), last);
    doom->first = slice_of(doom->keys, first.size);
    doom->last = slice_of(doom->keys + first.size, last.size);
    *list = doom;
    return 0;
}

void doom_free_all(struct doom *list)
{
    for (struct doom *next; list; list = next) {
        next = list->next;
        free(list);
    }
}

/* The list is newest first, and the oldest deletion is the one that counts. */
engine_time doom_time(const struct doom *list, struct slice key, engine_time written)
{
    engine_time time = 0;
    for (const struct doom *doom = list; doom && doom->time > written; doom = doom->next) {
        if (slice_compare(doom->first, key) <= 0 && slice_compare(key, doom->last) <= 0)
            time = doom->time;
    }
    return time;
}

size_t doom_count(const struct doom *list)
{
    size_t count = 0;
    for (const struct doom *doom = list; doom; doom = doom->next)
        count += !doom->erased;
    return count;
}
