#include "check/scratch.h"

#include "check/overlay.h"
#include "engines/bulk/bulk.h"

enum {
    NOTE_KEY_MAX = 1 + 2 * ORDERED_MAX,
};

int scratch_open(struct scratch *scratch, const struct check_options *options)
{
    *scratch = (struct scratch){0};
    int error = overlay_open(NULL, options->temporary, options->reporter, &scratch->io);
    return error ? error
                 : bulk_open((struct engine_home){scratch->io, 0, ENGINE_BULK}, SCRATCH_POOL_BYTES,
                             NULL, &scratch->engine);
}

void scratch_close(struct scratch *scratch)
{
    if (scratch->engine)
        scratch->engine->ops->close(scratch->engine);
    overlay_close(scratch->io);
    buffer_free(&scratch->change);
}

/* Replay keeps no versions, so the clock can stay at 0. */
static engine_time now(const struct scratch *scratch)
{
    return scratch->engine->ops->now(scratch->engine);
}

int scratch_apply(struct scratch *scratch, struct slice changes)
{
    return scratch->engine->ops->replay(scratch->engine, now(scratch) + 1, changes);
}

int scratch_change(struct scratch *scratch, const struct change *change)
{
    buffer_reset(&scratch->change);
    changes_append(&scratch->change, change);
    int error = buffer_status(&scratch->change);
    return error ? error : scratch_apply(scratch, buffer_slice(&scratch->change));
}

int scratch_put(struct scratch *scratch, struct slice key, struct slice value)
{
    return scratch_change(scratch, &(struct change){key, value, false});
}

int scratch_get(struct scratch *scratch, struct slice key, struct engine_value *value)
{
    return scratch->engine->ops->get(scratch->engine, now(scratch), key, value);
}

int scratch_scan(struct scratch *scratch, struct range range, item_visitor *visit, void *context)
{
    return scratch->engine->ops->scan(scratch->engine, now(scratch), range, FORWARD, visit,
                                      context);
}

static struct slice note_key(uint8_t bytes[NOTE_KEY_MAX], struct note note)
{
    bytes[0] = note.kind;
    return slice_of(bytes, put_ordered(put_ordered(bytes + 1, note.first), note.second) - bytes);
}

int scratch_note(struct scratch *scratch, struct note note, const void *data, size_t size)
{
    uint8_t key[NOTE_KEY_MAX];
    return scratch_put(scratch, note_key(key, note), slice_of(data, size));
}

int scratch_recall(struct scratch *scratch, struct note note, void *data, size_t size)
{
    uint8_t key[NOTE_KEY_MAX];
    struct engine_value value;
    int error = scratch_get(scratch, note_key(key, note), &value);
    if (error)
        return error == -ENOENT ? 0 : error;
    INVARIANT(value.size == size);
    if (size)
        memcpy(data, value.data, size);
    return 1;
}
